"""Contracts for `lint-imports`, in which a feature's module counts as part of the core package of its role."""

import grimp
from importlinter.contracts.acyclic_siblings import AcyclicSiblingsContract
from importlinter.contracts.layers import LayersContract

PACKAGE_OF_ROLE = {
    "data": "system",
    "rule": "system",
    "physics": "physics",
    "read": "adapters",
    "measures": "measures",
    "check": "check",
    "criterion": "security",
    "report": "report",
    "model": "model",
    "result": "results",
    "study": "studies",
}


def placed(module: str) -> str:
    """`features.gas.read.supply` becomes `adapters.features_gas_read.supply`.

    A module that is named for no role becomes a package that is in no layer, which breaks the contract.
    """
    if not module.startswith("pp_reserve.features.") or module.count(".") < 3:
        return module
    root, _, feature, role, *rest = module.split(".")
    package = [PACKAGE_OF_ROLE[role]] if role in PACKAGE_OF_ROLE else []
    return ".".join([root, *package, f"features_{feature}_{role}", *rest])


def by_role(graph: grimp.ImportGraph) -> grimp.ImportGraph:
    found = grimp.ImportGraph()
    for module in graph.modules:
        found.add_module(placed(module))
        for imported in graph.find_modules_directly_imported_by(module):
            for line in graph.get_import_details(importer=module, imported=imported):
                found.add_import(**line | {"importer": placed(module), "imported": placed(imported)})
    return found


class Layers(LayersContract):
    def check(self, graph, verbose):
        return super().check(by_role(graph), verbose)


class Acyclic(AcyclicSiblingsContract):
    def check(self, graph, verbose):
        return super().check(by_role(graph), verbose)
