"""Control of a network through several electrodes (Asllani, Expert and Carletti 2018)."""
