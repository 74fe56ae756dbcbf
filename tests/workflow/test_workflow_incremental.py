"""After each kind of edit: exactly which jobs run, and that the results are those of a build from scratch."""

import shutil

import qkdcore
from tests.workflow.project import Project, active_table

PRESENTING = {"present_study": 1, "tabulate": 1, "finish": 1}
SOLVING = {"observe": 1, "bound_photon_numbers": 1, "solve": 1}
EVERY_STAGE = {"build_povm": 1, "find_minima": 1} | SOLVING


def assert_as_from_scratch(project: Project) -> None:
    scratch = project.copy(project.folder.with_name("scratch"), results=False)
    scratch.run()
    assert project.contents() == scratch.contents()


def rates(project: Project, study: str) -> list[float]:
    return [float(row["key_rate"]) for row in project.rows() if row["study"] == study]


def test_an_edited_table_reruns_only_its_own_study(built, baseline):
    other = built.stamps("*/b.*")
    built.write("config/mismatch/a.csv", active_table(0.17))
    assert built.run().jobs == EVERY_STAGE | PRESENTING
    assert built.stamps("*/b.*") == other
    assert rates(built, "a")[0] < rates(baseline, "a")[0]
    assert_as_from_scratch(built)


def test_a_channel_parameter_leaves_povms_and_minima_alone(built, baseline):
    config = built.config()
    config["studies"]["a"]["channel"] = {"depolarization": 0.06}
    built.write_config(config)
    assert built.run().jobs == SOLVING | PRESENTING
    assert rates(built, "a")[0] < rates(baseline, "a")[0]
    assert_as_from_scratch(built)


def test_a_style_solves_nothing(built, baseline):
    config = built.config()
    config["studies"]["a"] |= {"figure": {"y_scale": "log"}, "title": "Another title"}
    built.write_config(config)
    assert built.run().jobs == {"present_study": 1, "finish": 1}
    assert built.contents()["figures/a.png"] != baseline.contents()["figures/a.png"]
    assert_as_from_scratch(built)


def test_a_removed_study_leaves_and_a_new_one_spares_the_others(built, baseline):
    own = (
        "figures/mine.png",
        "tables/notes.csv",
        "certificates/0123456789abcdef0123.h5",
        "solve/.mine.partial",
    )
    for name in own:
        built.write(f"results/{name}", "mine")
    config = built.config()
    del config["studies"]["b"]
    built.write_config(config)
    assert built.run().jobs == {"tabulate": 1, "finish": 1}
    for name in own:
        assert (built.results / name).read_text() == "mine"
        (built.results / name).unlink()
    assert {row["study"] for row in built.rows()} == {"a"}
    assert built.files("*/b.*") == []
    assert len(built.files("certificates/*")) == 2
    assert_as_from_scratch(built)

    kept = built.stamps("*/*.h5") | built.stamps("*/a.*")
    built.write_config(baseline.config())
    assert built.run().jobs == EVERY_STAGE | PRESENTING
    assert kept.items() <= built.stamps("**/*").items()
    assert built.contents() == baseline.contents()


def test_studies_of_one_receiver_share_its_povm_and_minima(built):
    config = built.config()
    config["studies"]["c"] = {
        "receiver": {"efficiency": {"H/D": [0.2], "V/A": [0.18]}},  # the numbers of a's table
        "sweep": {"channel.depolarization": [0.01, 0.02]},
    }
    built.write_config(config)
    assert built.run().jobs == SOLVING | PRESENTING
    assert len(built.files("povm/*")) == len(built.files("minima/*")) == 2
    assert_as_from_scratch(built)


def test_a_longer_sweep_solves_only_its_new_points(built):
    certificates = built.stamps("certificates/*")
    config = built.config()
    config["studies"]["a"]["sweep"] = {"channel.distance_km": {"from": 0, "to": 30, "step": 10}}
    built.write_config(config)
    assert built.run().jobs == SOLVING | PRESENTING
    assert len(built.stamps("certificates/*").items() - certificates.items()) == 2
    assert_as_from_scratch(built)


def test_changed_solver_code_solves_again_and_builds_no_povm(built):
    certificates = built.stamps("certificates/*")
    built.edit_code("qkdcore/_solver/newton.py")
    assert built.run().jobs == PRESENTING | {"solve": 2, "present_study": 2}
    assert certificates.keys().isdisjoint(built.stamps("certificates/*"))
    assert_as_from_scratch(built)


def test_changed_figure_code_solves_nothing(built, baseline):
    built.edit_code("qkdcore/_workflow/figures.py", '"font.size": 9', '"font.size": 10')
    assert built.run().jobs == {"present_study": 2, "finish": 1}
    assert built.contents()["figures/a.png"] != baseline.contents()["figures/a.png"]
    assert_as_from_scratch(built)


def test_a_deleted_certificate_is_rebuilt(built, baseline):
    row = built.rows()[1]
    (built.folder / row["certificate"]).unlink()
    assert built.run().jobs == {"restore_certificate": 1}
    assert qkdcore.verify(built.folder / row["certificate"]).key_rate == float(row["key_rate"])
    assert built.run().jobs == {}
    built.files("logs/certificate/*")[0].unlink()
    assert built.contents() == baseline.contents()


def test_nothing_is_stale_without_snakemakes_records(built):
    shutil.rmtree(built.folder / ".snakemake")
    config = built.config()
    config["studies"]["a"]["title"] = "Another title"
    built.write_config(config)
    assert built.run().jobs == PRESENTING | {"present_study": 2}
    assert "Another title" in (built.results / "report/a.html").read_text()


def test_a_study_that_was_only_tried_leaves_too(built, baseline):
    config = built.config()
    config["studies"]["c"] = config["studies"]["a"]
    built.write_config(config)
    assert built.run("-j2", "results/figures/c.png").jobs == {"present_study": 1}
    built.write_config(baseline.config())
    assert built.run().jobs == {"finish": 1}
    assert built.contents() == baseline.contents()
