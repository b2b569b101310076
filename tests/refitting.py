from sklearn.base import clone

from maxstable._core.estimator import result_of, with_result


def refit(fitted, X):
    """A margin or a process fitted to `X`, starting from the estimates of `fitted`."""
    return with_result(clone(fitted), result_of(fitted).refit(X))
