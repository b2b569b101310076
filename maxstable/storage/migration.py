"""Rewriting the content of older files in the present format, before anything is built from it."""

from typing import Any

from maxstable.storage.arrays import Node

_GEV_ARGUMENTS = (
    "location scale shape extreme resolution sites covariates scale_link shape_prior method "
    "on_unusable"
)
#: Each family, known by its fitted parameters, with the default of each. The first match counts.
_FAMILIES: dict[str, dict[str, str | None]] = {
    "extremal_t": {"correlation": "WhittleMatern", "dof": None},
    "schlather": {"correlation": "WhittleMatern"},
    "brown_resnick": {"variogram": "PowerVariogram"},
    "smith": {"covariance": None},
    "independence": {},
}


def from_version_1(node: Any) -> Any:
    """Version 1 held an estimator's own attributes under ``fitted``, and no findings."""
    if isinstance(node, list):
        return [from_version_1(item) for item in node]
    if not isinstance(node, dict) or node.get("type") in ("array", "index", "series", "table"):
        return node
    node = {key: from_version_1(value) for key, value in node.items()}
    if node.get("type") not in ("object", "user_object") or "fitted" not in node:
        return node
    # By what was fitted, not by the name of the class, which may be a user's subclass.
    state, fit = node.pop("fitted"), None
    if "_coefficients_" in state:
        fit = _gev_fit(state, state | node["parameters"])
    elif "_network_" in state:
        fit = _process_fit(state, state | node["parameters"], node["class"])
    elif {"margin_", "process_"} <= state.keys():
        fit = _model_fit(state)
    elif "model_" in state and "contracts" in state | node["parameters"]:
        fit = state.pop("model_")
    return node | {"fit": fit, "attributes": state}


def _record(record: str, /, **fields: Any) -> Node:
    return {"type": "record", "record": record, "fields": fields}


def _gev_fit(state: Node, arguments: Node) -> Node:
    design = {name: arguments[name] for name in _GEV_ARGUMENTS.split()}
    return _record(
        "gev_fit",
        design=_record("gev_design", **design),
        sites=state["_coefficients_"]["index"],
        coefficients=state.pop("_coefficients_"),
        covariance=state.pop("_covariance_"),
        status=state.pop("_status_"),
        covariate_means=state.pop("covariate_means_"),
        log_likelihood=state.pop("log_likelihood_"),
        data=state.pop("_data_"),
        metadata={
            "type": "dict",
            "pairs": [["units", unit]] if (unit := state.pop("_unit_")) else [],
        },
        origin=state.pop("_origin_"),
        findings=None,
    )


def _process_fit(state: Node, arguments: Node, name: str) -> Node:
    family = next(f for f, names in _FAMILIES.items() if all(f"{n}_" in state for n in names))
    template = {
        term: {"type": "object", "class": default, "parameters": {}}
        if arguments[term] is None and default
        else arguments[term]
        for term, default in _FAMILIES[family].items()
    }
    del state["sites_"], state["n_features_in_"]
    return _record(
        "process_fit",
        design=_record(
            "process_design",
            name=name,
            template=_record(family, **template),
            max_distance=arguments["max_distance"],
            pair_weights=arguments["pair_weights"],
        ),
        family=_record(family, **{term: state.pop(f"{term}_") for term in template}),
        network=_record("network", **state.pop("_network_")["items"]),
        estimates=_record(
            "process_estimates",
            values=state.pop("_estimates_"),
            covariance=state.pop("_estimate_covariance_"),
            log_likelihood=state.pop("log_likelihood_"),
            clic=state.pop("clic_"),
            converged=state.pop("converged_"),
        ),
        findings=None,
        candidate=None,
        ranking=None,
    )


def _model_fit(state: Node) -> Node:
    del state["converged_"], state["n_features_in_"]
    parts = {name: state.pop(f"{name}_") for name in ("margin", "process", "log_likelihood")}
    return _record("model_fit", **parts, findings=None)
