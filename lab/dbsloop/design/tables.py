"""The table that a `[design]` asks for."""

from dbs_protocol.wire.table import StimulusTable
from dbsloop.design.desync import design_desync
from dbsloop.design.settings import DesyncDesign, ShiftDesign
from dbsloop.design.shift import design_shift


def design_table(settings: DesyncDesign | ShiftDesign) -> StimulusTable:
    design = (
        design_desync(settings) if isinstance(settings, DesyncDesign) else design_shift(settings)
    )
    return design.table
