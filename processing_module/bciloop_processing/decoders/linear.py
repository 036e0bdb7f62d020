"""Linear classifiers with equal class priors, stored as weights. Only fitting needs scikit-learn."""

import numpy as np

from bciloop.decoder import Learned
from bciloop.signals import Array


def fit_discriminant(features: Array, classes: Array) -> Learned:
    """Fisher's discriminant on standardized features (trials x features), shrunk after Ledoit and
    Wolf. It is solved in the space of the trials, so thousands of features cost little."""
    from sklearn.covariance import ledoit_wolf_shrinkage

    centre = features.mean(axis=0)
    means = np.array([features[classes == k].mean(axis=0) for k in range(classes.max() + 1)])
    residuals = features - means[classes]
    # A feature that never varies gets no weight.
    spread = np.maximum(residuals.std(axis=0), 1e-3 * features.std(axis=0))
    spread = np.where(spread > 1e-9 * np.abs(centre), spread, np.inf)
    residuals, means = residuals / spread, (means - centre) / spread
    shrinkage = 1.0
    if residuals.shape[1] > 1 and residuals.any():
        shrinkage = max(0.01, float(ledoit_wolf_shrinkage(residuals, assume_centered=True)))
    _, values, axes = np.linalg.svd(residuals, full_matrices=False)
    variances = (1 - shrinkage) * values**2 / len(features) + shrinkage
    weights = means / shrinkage + (means @ axes.T) * (1 / variances - 1 / shrinkage) @ axes
    bias = -0.5 * (weights * means).sum(axis=1)
    weights = weights / spread
    return {"weights": weights, "bias": bias - weights @ centre}


def fit_logistic(features: Array, classes: Array) -> Learned:
    """Logistic regression with a ridge penalty, for features that share one natural scale."""
    from sklearn.linear_model import LogisticRegression

    fitted = LogisticRegression(class_weight="balanced", max_iter=2000).fit(features, classes)
    weights, bias = fitted.coef_, fitted.intercept_
    if len(weights) == 1:
        weights, bias = np.vstack([-weights, weights]) / 2, np.append(-bias, bias) / 2
    return {"weights": weights, "bias": bias}


def class_probabilities(classifier: Learned, features: Array) -> Array:
    """Trials x classes."""
    scores = features @ classifier["weights"].T + classifier["bias"]
    odds = np.exp(scores - scores.max(axis=1, keepdims=True))
    return np.asarray(odds / odds.sum(axis=1, keepdims=True))
