"""The result of a survey with several gates: each is judged by itself, and then all together."""

from collections.abc import Callable, Mapping
from copy import copy
from dataclasses import replace
from typing import Any

import numpy as np

from flawscout.algorithms.readings import Doubt
from flawscout.algorithms.signals.gate_set import MAIN
from flawscout.analysis.indications.merging import merged_indications
from flawscout.analysis.result import Result
from flawscout.analysis.survey import Survey, value_variable

_PLACING = {"measure", "start_us", "end_us", "follows", "front_wall_us", "band_hz"}


def judge_gates(survey: Survey, judge: Callable[[Survey], Result]) -> Result:
    """The main gate's result, with the findings of every gate that indicates."""
    if not survey.gates:
        result = judge(survey)
        result.indications = merged_indications({MAIN: result})
        return result
    results = {name: judge(each) for name, each in _by_gate(survey).items()}
    indicating = {name: results[name] for name, gate in survey.gates.items() if gate.indicates}
    result = copy(results[MAIN])
    result.by_gate = results
    result.indications = merged_indications(indicating)
    result.evidence = max(
        (each.evidence for each in indicating.values()), key=lambda each: each.largest_gap_mm
    )
    joint = _joint_summary(survey, indicating)
    result.summary = result.summary | joint | {"gates": _described(survey, results)}
    result.notes = _sentences({name: each.notes for name, each in indicating.items()})
    result.doubts = _joint_doubts(indicating)
    result.zone_map = next(iter(indicating.values())).zone_map
    result.flaws = replace(
        result.flaws,
        probability=np.max([each.flaws.probability for each in indicating.values()], axis=0),
        cores=np.any([each.flaws.cores for each in indicating.values()], axis=0),
    )
    return result


def _by_gate(survey: Survey) -> dict[str, Survey]:
    """As each gate alone sees it."""
    references = {}
    if survey.reference is not None:
        names = [name for name, gate in survey.gates.items() if gate.indicates]
        references = dict(zip(names, survey.reference.reshape(-1, *survey.grid.shape), strict=True))
    return {
        name: replace(
            survey,
            values=survey.values if name == MAIN else survey.per_point[value_variable(name)].data,
            gate=each.gate,
            gate_name=name,
            unit=each.unit,
            flaws=each.flaws,
            reference=references.get(name),
        )
        for name, each in survey.gates.items()
    }


def _described(survey: Survey, results: Mapping[str, Result]) -> dict[str, Any]:
    described = {}
    for name, gate in survey.gates.items():
        summary = results[name].summary
        zones = sorted(summary["zones"], key=lambda zone: zone["area_mm2"])
        described[name] = {
            **gate.settings.model_dump(mode="json", include=_PLACING),
            "unit": gate.unit,
            "indicates": gate.indicates,
            "least_contrast": summary["least_contrast"] if gate.indicates else None,
            "least_contrast_by_size": summary["least_contrast_by_size"] if gate.indicates else [],
            "typical_value": zones[-1]["typical_value"] if zones else None,
        }
    return described


def _joint_summary(survey: Survey, results: Mapping[str, Result]) -> dict[str, Any]:
    """What holds for the part is what holds in the gate that does worst."""
    summaries = [each.summary for each in results.values()]
    coarsest = max(summaries, key=lambda summary: summary["largest_gap_mm"])
    walls = [summary["thinnest"] for summary in summaries if summary["thinnest"]]
    in_main_unit = [
        summary["least_contrast"] for summary in summaries if summary["unit"] == survey.unit
    ]
    least = None if None in in_main_unit else max(in_main_unit, default=None)
    outliers_mm = {tuple(xy) for summary in summaries for xy in summary["unchecked_outliers_mm"]}
    return {
        "largest_gap_mm": coarsest["largest_gap_mm"],
        "min_flaw_guaranteed": coarsest["min_flaw_guaranteed"],
        "least_contrast": least,
        "least_contrast_by_size": next(
            (
                each["least_contrast_by_size"]
                for each in summaries
                if each["least_contrast"] == least and each["unit"] == survey.unit
            ),
            [],
        ),
        "thinnest": min(walls, key=lambda wall: wall["value"], default=None),
        "zones": summaries[0]["zones"],
        "unchecked_outliers_mm": [list(xy) for xy in sorted(outliers_mm)],
        **{key: max(each[key] for each in summaries) for key in ("invalid_points", "mis_triggers")},
    }


def _joint_doubts(results: Mapping[str, Result]) -> list[Doubt]:
    """Each once. One that does not hold for all the gates names those for which it does."""
    alike: dict[tuple[str, bytes], tuple[Doubt, list[str]]] = {}
    for name, result in results.items():
        for doubt in result.doubts:
            alike.setdefault((doubt.text, doubt.nodes.tobytes()), (doubt, []))[1].append(name)
    return [
        doubt if len(names) >= len(results) else replace(doubt, gates=tuple(names))
        for doubt, names in alike.values()
    ]


def _sentences(by_gate: Mapping[str, list[str]]) -> list[str]:
    """Each once. One that does not hold for all the gates names those for which it does."""
    owners: dict[str, list[str]] = {}
    for name, sentences in by_gate.items():
        for sentence in dict.fromkeys(sentences):
            owners.setdefault(sentence, []).append("[gate]" if name == MAIN else f"[gates.{name}]")
    return [
        sentence if len(tables) == len(by_gate) else f"{', '.join(tables)}: {sentence}"
        for sentence, tables in owners.items()
    ]
