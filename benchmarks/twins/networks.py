"""The five networks in plain PyTorch: the peer in benchmarks, the oracle in tests."""

from benchmarks.twins.dcenet import DCENet
from benchmarks.twins.hypernet import HyperNet
from benchmarks.twins.ssa_siamnet import SSASiamNet
from benchmarks.twins.stmnet import STMNet
from benchmarks.twins.tramnet import TRAMNet
from benchmarks.twins.twin import Twin

TWINS: dict[str, type[Twin]] = {
    "stmnet": STMNet,
    "hypernet": HyperNet,
    "dcenet": DCENet,
    "ssa_siamnet": SSASiamNet,
    "tramnet": TRAMNet,
}
