"""The tissue's side: population models, the emulated implant, and the server that streams them."""

from dbs_plant.models.base import Drive, Model, ModelSettings

__all__ = ["Drive", "Model", "ModelSettings"]
