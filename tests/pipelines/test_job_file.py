import re
import tomllib

import pytest
from pydantic import BaseModel

from agriscale import InputError, load_job
from agriscale.pipelines import kinds
from agriscale.pipelines.reprice.settings import RepriceJob
from tests.conftest import ROOT

JOB = {"yields": {"path": "y.csv"}, "weather": [{"path": "w.csv"}]}


@pytest.mark.parametrize(
    ("override", "words"),
    [
        ("contract.tial=0.1", "unknown key contract.tial. Did you mean 'tail'"),
        ("contracts.tail=0.1", "unknown key contracts. Did you mean 'contract'"),
        ("weather.0.variable=x", "unknown key weather.0.variable. Did you mean 'variables'"),
        ("contract.tail=90", "contract.tail = 90 is not allowed: it must lie between 0 and 1"),
        ("portfolio.tail=nan", "portfolio.tail = nan"),
        ("contract.loading=true", "contract.loading = True"),
        ("contract.max_premium=nan", "contract.max_premium"),
        ("contract.objective=min-premium", "max_cvar"),
        ("yields.trend=cubical", "'smooth'"),
        ("season.months=[1, 2, 12]", "follow one another"),
        ("validation.scheme=holdout", "test_years"),
        ("regions.id=fips", "the key regions.path is missing"),
        ("weather={path = 'w.csv'}", r"write \[\[weather\]\]"),
        ("weather.3.path=x", "by its number"),
        ("scenarios.path=s.csv", r"remove \[yields\]"),
        ("kind=reprise", "Did you mean 'reprice'"),
        ("tail", "table.key=value"),
    ],
)
def test_mistakes_are_named_with_their_cure(override, words):
    with pytest.raises(InputError, match=words):
        load_job(JOB, [override])


def test_paths_start_from_the_job_file_and_overrides_are_toml(tmp_path):
    (tmp_path / "job.toml").write_text(kinds.template("reprice"))
    job = load_job(tmp_path / "job.toml", ["weather.path=rain.csv", "season.months=[11, 12, 1]"])
    assert job.weather[0].path == str(tmp_path / "rain.csv")
    assert job.season.months == [11, 12, 1]
    assert load_job(job) == job


def test_the_template_shows_the_defaults(tmp_path):
    template = load_job(tomllib.loads(kinds.template("reprice"))).filled_in()
    for table in ("contract", "portfolio", "bootstrap", "validation"):
        assert template[table] == load_job(JOB).filled_in()[table]


def test_credentials_stay_out_of_the_saved_job():
    saved = load_job(JOB, ["yields.path=https://me:secret@127.0.0.1/y.csv?token=secret"]).to_toml()
    assert 'path = "https://127.0.0.1/y.csv"' in saved


@pytest.mark.parametrize("path", sorted((ROOT / "jobs").glob("*.toml")), ids=lambda path: path.name)
def test_the_sample_jobs_load(path):
    assert load_job(path).input_paths()


def test_every_key_is_in_the_reference():
    def keys(model):
        for name, field in model.model_fields.items():
            yield name
            for kind in (field.annotation, *getattr(field.annotation, "__args__", ())):
                if isinstance(kind, type) and issubclass(kind, BaseModel):
                    yield from keys(kind)

    pages = "".join(page.read_text() for page in (ROOT / "docs").glob("*.md"))
    documented = re.findall(r"`\[*(\w+)\]*`", pages)
    assert set(keys(RepriceJob)) - set(documented) == set()
