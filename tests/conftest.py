import warnings

import arviz  # noqa: F401  (its first import of a day writes a file, and two workers would race for it)
import pytest

import bayescre as bc
from tests.panels import UNION


@pytest.fixture(scope="session")
def union():
    return bc.load_example("union")


@pytest.fixture(scope="session")
def union_model(union):
    return bc.CRE(UNION, union, unit="nr", time="year", family="probit", heterogeneity="normal", initial="outcome")


@pytest.fixture(scope="session")
def union_posterior(union_model):
    return union_model.fit(seed=1, progressbar=False)


@pytest.fixture
def misspecified():
    """For tests that fit a wrong model on purpose. Every other warning is still an error."""
    with warnings.catch_warnings(action="ignore", category=bc.UncertaintyWarning):
        warnings.filterwarnings("ignore", "The fitted mean of", bc.IdentificationWarning)
        yield


@pytest.fixture
def quiet():
    """For tests whose subject is not the warnings that their data provoke."""
    with warnings.catch_warnings(action="ignore", category=bc.BayesCREWarning):
        yield
