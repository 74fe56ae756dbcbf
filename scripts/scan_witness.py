"""For a study of minima: the least value of its witness for each photon number."""

from qkdcore._analysis.minima import Minima, least_value
from qkdcore._analysis.povm import build_povm
from qkdcore._model.cover import Cover, cover_receiver
from qkdcore._model.scenario import Scenario
from qkdcore._workflow.jobs.job import Job
from qkdcore._workflow.jobs.stage import load_curve, store_items


def main(job: Job) -> None:
    curve = load_curve(job)
    assert curve.witness
    witness, most = curve.witness

    def scan(scenario: Scenario) -> Minima:
        receiver, method = scenario.receiver, scenario.analysis
        povm = build_povm(cover_receiver(receiver, Cover("listed")), most)
        photons = range(1, most + 1)
        return Minima(
            {(witness, n): least_value(povm, receiver.dark_count, witness, n, method) for n in photons}
        )

    store_items(job, Minima, curve.scenarios, scan)
