# The engine's inner loop: one Gaussian prior's fit, and its fits with one, two, ... features.
#
# The log likelihood of a curve f is b·f − f·J·f / 2. The prior is f = Σ u_r z_r + Σ a_j x_j, where
# each u_r is standard normal, and the size a_j of a feature with the shape x_j is normal too. A fit
# is held as its mean and as the rows r of a root of its covariance, Σ = Σ r rᵀ. One more term x
# then moves it along x − Σ·J·x, which is the part of x that the terms so far cannot follow.
# docs/method.md has the derivation. Every row is padded with zeros to a multiple of HZ_PAD.

from libc.math cimport INFINITY, exp, log, sqrt
from libc.string cimport memcpy, memset

import numpy as np

cdef enum:
    # A feature has at most this many parameters besides its size, such as a place and a width.
    PARAMETERS = 3

# Which features a model averages over, by whether they are versions of the likeliest.
cdef enum Among:
    ALL_FEATURES
    ONLY_VERSIONS
    ALL_BUT_VERSIONS

# Features whose log odds are this far below the best have none, and those with less than this
# chance are left out of the mean feature.
cdef double NEGLIGIBLE_LOG_ODDS = 16
cdef double NEGLIGIBLE_CHANCE = 2e-5
# Two features of one kind are versions of each other in part from the first of these squared
# correlations, and wholly from the second.
cdef double UNLIKE = 0.1
cdef double ALIKE = 0.5
# The standard deviation of a parameter about its nearest value on the grid, in steps of the grid.
cdef double WITHIN_STEP = 0.3
# A branch goes on only if its last feature has these log odds, and if HOPE more like it could bring
# it within this margin of the best model. Searching further takes longer, for next to nothing.
cdef double LEAST_LOG_ODDS = -2
cdef double HOPE = 3
cdef double MARGIN_OF_HOPE = 8
# Odds that agree to this share are a tie, which goes to the first, whatever the rounding.
cdef double TIE = 1e-7


cdef object padded_rows(rows):
    """A copy of a matrix, with zeros after each row."""
    result = np.zeros((rows.shape[0], padded_length(rows.shape[1])))
    result[:, : rows.shape[1]] = rows
    return result


cdef class Search:
    """The models that a likelihood supports, among some smooth priors and a list of features.

    The models form a tree. A smooth prior alone is a root. A child has one more feature than its
    parent, averaged over the features that it could be. Each feature has a row of `shapes`, the
    mean and the standard deviation of its size, its log prior odds, its kind, and for each
    parameter its two `neighbours` on the grid. The first parameter is its place.
    """

    cdef Py_ssize_t nodes, width  # the length of a curve, and the same with its padding
    cdef Py_ssize_t count, features  # the number of features, and the same with its padding
    cdef Py_ssize_t most_features  # in one model
    cdef Py_ssize_t rank, models, rows_kept  # how much of `root`, `fits` and `kept_root` is in use
    cdef double best  # the largest log weight so far
    cdef double latest_size  # the posterior mean size of the term last added
    # The likelihood: J, which is one row if it is `diagonal`, and b.
    cdef bint diagonal
    cdef double[:, ::1] information
    cdef double[::1] linear_term
    # The features. With the prior N(m, s²) for its size, each has the precision 1/s², the prior
    # score m/s², the offset log(prior odds / s) − m²/2s², and the raw information x·J·x.
    cdef double[:, ::1] shapes
    cdef double[::1] precisions, prior_scores, log_odds_offsets, raw_information
    # `blocks` has the shapes of each HZ_PAD features as columns, and `spans` the nodes between
    # which any of those is not 0.
    cdef double[:, :, ::1] blocks
    cdef Py_ssize_t[:, ::1] spans
    cdef Py_ssize_t[::1] kinds
    cdef Py_ssize_t[:, :, ::1] neighbours
    # The fit so far: its mean, the rows r, J·r, and x·J·r for each feature.
    cdef double[::1] fit
    cdef double[:, ::1] root, informed, overlaps
    # What the fit so far leaves for each feature: its score and information, the posterior mean and
    # variance of its size, its odds against the likeliest, and how far it is a version of that one.
    cdef double[::1] scores, unexplained, sizes, variances, odds, likeness
    cdef double[:, ::1] scratch
    cdef double[::1] weights
    # The models found. See `results`.
    cdef Py_ssize_t[::1] parents, row_models
    cdef double[::1] log_weights, shifts
    cdef double[:, ::1] fits, added, kept_root
    cdef double[:, :, ::1] moments

    def __cinit__(
        self, shapes, means, deviations, log_priors, kinds, neighbours, ranks,
        Py_ssize_t most_features,
    ):
        """`ranks` has the number of rows in the basis of each smooth prior, to make room for."""
        self.count, self.nodes = shapes.shape
        require(
            means.shape == deviations.shape == log_priors.shape == kinds.shape == (self.count,)
            and neighbours.shape == (self.count, PARAMETERS, 2)
            and np.all((neighbours >= 0) & (neighbours < self.count)),
            "the features' columns differ in length, or a neighbour is not among them",
        )
        require(self.nodes > 0 and min(ranks) > 0 and most_features >= 0, "there is nothing to fit")
        self.width = padded_length(self.nodes)
        self.features = padded_length(max(self.count, 1))
        self.most_features = most_features if self.count else 0
        self.kinds = kinds.astype(np.intp)
        self.neighbours = neighbours.astype(np.intp, order="C")
        self.precisions = 1 / deviations**2
        self.prior_scores = means / deviations**2
        self.log_odds_offsets = log_priors - np.log(deviations) - (means / deviations) ** 2 / 2
        self.shapes = np.zeros((self.features, self.width))
        np.asarray(self.shapes)[: self.count, : self.nodes] = shapes
        self.blocks = np.empty((self.features // HZ_PAD, self.nodes + 1, HZ_PAD))
        self.spans = np.empty((self.features // HZ_PAD, 2), dtype=np.intp)
        self.lay_out_blocks()

        # A feature adds one row for its size, and at most one for each parameter.
        more_rows = (1 + PARAMETERS) * self.most_features
        rows = max(ranks) + more_rows
        self.fit = np.zeros(self.width)
        self.linear_term = np.zeros(self.width)
        self.diagonal = True
        self.information = np.zeros((1, self.width))
        self.root, self.informed = np.zeros((2, rows, self.width))
        self.overlaps = np.empty((rows, self.features))
        self.scratch = np.zeros((3, self.width))
        self.weights = np.zeros(rows)
        self.scores, self.unexplained, self.sizes, self.variances = np.zeros((4, self.features))
        self.odds, self.likeness, self.raw_information = np.zeros((3, self.features))

        # Each prior has a root, and at each step one model that goes on and one that ends.
        capacity = len(ranks) * (1 + 2 * self.most_features)
        self.parents = np.empty(capacity, dtype=np.intp)
        self.log_weights, self.shifts = np.empty((2, capacity))
        self.fits, self.added = np.empty((2, capacity, self.width))
        self.moments = np.empty((min(3 * len(ranks), capacity), 3, self.features))  # see `explore`
        self.kept_root = np.empty((sum(ranks) + len(ranks) * more_rows, self.width))
        self.row_models = np.empty(self.kept_root.shape[0], dtype=np.intp)

    def observe(self, information, pull):
        """Start afresh with this J or its diagonal, and this b. Earlier results are lost."""
        cdef Py_ssize_t j
        require(
            pull.shape == (self.nodes,)
            and information.shape in [(self.nodes,), (self.nodes, self.nodes)],
            "the likelihood and the features have different nodes",
        )
        self.diagonal = information.ndim == 1
        self.information = padded_rows(np.atleast_2d(information))
        self.linear_term = padded_rows(pull[None])[0]
        self.models = self.rows_kept = 0
        self.best = -INFINITY
        for j in range(self.count):
            self.inform(&self.shapes[j, 0], &self.scratch[0, 0])
            self.raw_information[j] = path.dot(&self.shapes[j, 0], &self.scratch[0, 0], self.width)

    def explore(self, const double[:, ::1] basis, double log_prior, double least):
        """Add the models of a smooth prior, whose z_r are the rows of the basis.

        It gets features if its own log weight is over the `least`. That log weight is the result.
        """
        cdef Py_ssize_t model = self.models
        cdef Py_ssize_t rows = basis.shape[0]
        cdef double evidence
        require(basis.shape[1] == self.nodes, "the basis has other nodes than the likelihood")
        rows += (1 + PARAMETERS) * self.most_features
        require(
            rows <= self.root.shape[0] and self.rows_kept + rows <= self.kept_root.shape[0]
            and model + 1 + 2 * self.most_features <= self.parents.shape[0],
            "there is no room for this prior",
        )
        # The moments take the most room, and few searches need all that they could.
        if model + 1 + 2 * self.most_features > self.moments.shape[0]:
            more = np.empty((2 * (1 + 2 * self.most_features), 3, self.features))
            self.moments = np.concatenate([self.moments, more])
        with nogil:
            evidence = log_prior + self.start(basis)
            self.keep(-1, evidence, &self.fit[0], 0)
            if self.most_features and evidence > least:
                self.add_features(model, evidence)
        return evidence

    def results(self):
        """The models' parents, log weights, curves, added features, moments and shifts, and rows.

        A root's parent is −1. The moments are three rows: each feature's chance of being the added
        one, and that times its size and times its square. A shift is that of the added feature's
        place, in steps of its grid. Last come rows r, and the model that each belongs to. Given its
        features, a model's covariance is Σ r rᵀ over its own rows and those of its ancestors.
        """
        models = self.models
        rows = self.rows_kept
        return (
            np.asarray(self.parents)[:models],
            np.asarray(self.log_weights)[:models],
            np.asarray(self.fits)[:models, : self.nodes],
            np.asarray(self.added)[:models, : self.nodes],
            np.asarray(self.moments)[:models, :, : self.count],
            np.asarray(self.shifts)[:models],
            np.asarray(self.kept_root)[:rows, : self.nodes],
            np.asarray(self.row_models)[:rows],
        )

    cdef void lay_out_blocks(self) noexcept nogil:
        """Fill in `blocks` and `spans` from the shapes."""
        cdef Py_ssize_t block, i, k, first, stop
        cdef double value
        for block in range(self.blocks.shape[0]):
            first = self.nodes
            stop = 0
            for i in range(self.nodes):
                for k in range(HZ_PAD):
                    value = self.shapes[HZ_PAD * block + k, i]
                    self.blocks[block, i, k] = value
                    if value != 0:
                        first = min(first, i)
                        stop = i + 1
            self.spans[block, 0] = first if stop else 0
            self.spans[block, 1] = stop

    cdef void inform(self, const double *x, double *out) noexcept nogil:
        """out = J·x"""
        if self.diagonal:
            path.product(x, &self.information[0, 0], self.width, out)
        else:
            path.multiply(
                x, 0, &self.information[0, 0], self.width, out, 0, 1, self.nodes, self.width
            )

    cdef void project(self, const double *rows, Py_ssize_t count, double *out) noexcept nogil:
        """The product of each of these rows with each feature's shape."""
        cdef Py_ssize_t block, first
        for block in range(self.blocks.shape[0]):
            first = self.spans[block, 0]
            path.multiply(
                rows + first, self.width, &self.blocks[block, first, 0], HZ_PAD,
                out + HZ_PAD * block, self.features, count, self.spans[block, 1] - first, HZ_PAD,
            )

    cdef void remove_followed(self, double *x) noexcept nogil:
        """x becomes x − Σ·J·x."""
        cdef Py_ssize_t r
        for r in range(self.rank):
            self.weights[r] = path.dot(&self.informed[r, 0], x, self.width)
        path.multiply(
            &self.weights[0], 0, &self.root[0, 0], self.width, &self.scratch[2, 0], 0,
            1, self.rank, self.width,
        )
        path.add(-1, &self.scratch[2, 0], self.width, x)

    cdef double start(self, const double[:, ::1] basis) noexcept nogil:
        """Fit the smooth prior alone, and give its log marginal likelihood."""
        cdef Py_ssize_t r
        cdef double evidence = 0
        self.rank = 0
        memset(&self.fit[0], 0, self.width * sizeof(double))
        for r in range(basis.shape[0]):
            memset(&self.root[r, 0], 0, self.width * sizeof(double))
            memcpy(&self.root[r, 0], &basis[r, 0], self.nodes * sizeof(double))
            evidence += self.add_term(1, 0)
        return evidence

    cdef double add_term(self, double precision, double prior_score) noexcept nogil:
        """Take in the next row of `root` as a term x, whose size has the prior N(m, s²).

        The arguments are 1/s² and m/s². With d = x − Σ·J·x, the size has the variance
        v = 1 / (1/s² + x·J·d) and the score U = m/s² + x·(b − J·fit). The fit moves by v·U·d, and
        the row becomes √v·d. The result is (v·U² + log v) / 2, by which a standard normal size
        raises the log marginal likelihood.
        """
        cdef double *row = &self.root[self.rank, 0]
        cdef double *informed = &self.informed[self.rank, 0]
        cdef double *informed_shape = &self.scratch[1, 0]
        cdef double score, deviation
        self.inform(row, informed_shape)
        score = prior_score + path.dot(row, &self.linear_term[0], self.width)
        score -= path.dot(informed_shape, &self.fit[0], self.width)
        self.remove_followed(row)
        deviation = 1 / sqrt(precision + max(path.dot(informed_shape, row, self.width), 0))
        path.affine(row, 0, deviation, self.width, row)
        self.inform(row, informed)
        self.rank += 1
        self.latest_size = score * deviation**2
        path.add(score * deviation, row, self.width, &self.fit[0])
        return (score * deviation) ** 2 / 2 + log(deviation)

    cdef void add_features(self, Py_ssize_t model, double evidence) noexcept nogil:
        """Follow the likeliest feature and its versions. The other features end a branch."""
        cdef Py_ssize_t step, likeliest
        cdef Py_ssize_t projected = 0
        cdef double log_unit, odds_of_versions, log_odds
        memcpy(&self.unexplained[0], &self.raw_information[0], self.features * sizeof(double))
        for step in range(self.most_features):
            self.update_features(projected)
            projected = self.rank
            log_unit = self.weigh_features(&likeliest)
            self.find_versions(likeliest)
            odds_of_versions = path.dot(&self.odds[0], &self.likeness[0], self.features)
            log_odds = log_unit + log(odds_of_versions)
            if (
                step == self.most_features - 1
                or log_odds < LEAST_LOG_ODDS
                or evidence + HOPE * (log_unit + HOPE) < self.best - MARGIN_OF_HOPE
            ):
                self.end_branch(model, evidence + log_unit, ALL_FEATURES)
                return
            self.end_branch(model, evidence + log_unit, ALL_BUT_VERSIONS)
            evidence += log_odds + self.follow_versions(likeliest)
            self.keep(model, evidence, &self.fit[0], projected)
            model = self.models - 1

    cdef void update_features(self, Py_ssize_t first) noexcept nogil:
        """Update each feature's score and information, now that there are rows from `first` on.

        The score is x·(b − J·fit), and the unexplained information is x·J·x − Σ (x·J·r)².
        """
        cdef Py_ssize_t r, j
        cdef double *residual = &self.scratch[0, 0]
        cdef double *overlap
        cdef double *unexplained = &self.unexplained[0]
        self.project(&self.informed[first, 0], self.rank - first, &self.overlaps[first, 0])
        for r in range(first, self.rank):
            overlap = &self.overlaps[r, 0]
            for j in range(self.count):
                unexplained[j] -= overlap[j] * overlap[j]
        self.inform(&self.fit[0], residual)
        path.add(-1, &self.linear_term[0], self.width, residual)
        path.affine(residual, 0, -1, self.width, residual)
        self.project(residual, 1, &self.scores[0])

    cdef double weigh_features(self, Py_ssize_t *likeliest) noexcept nogil:
        """Each feature's size and odds. The result is the log of the unit of those odds.

        log odds = log prior + (size² / variance − mean² / sd² + log(variance / sd²)) / 2
        """
        cdef Py_ssize_t j
        cdef double score
        cdef double top = -INFINITY
        cdef double most = 0
        for j in range(self.count):
            score = self.scores[j] + self.prior_scores[j]
            self.variances[j] = 1 / (max(self.unexplained[j], 0) + self.precisions[j])
            self.sizes[j] = self.variances[j] * score
            self.odds[j] = self.log_odds_offsets[j] + self.sizes[j] * score / 2
            top = max(top, self.odds[j])
        # So far `odds` holds logs, without the term in the variance. That goes in as a factor.
        likeliest[0] = 0
        for j in range(self.count):
            if self.odds[j] > top - NEGLIGIBLE_LOG_ODDS:
                self.odds[j] = exp(self.odds[j] - top) * sqrt(self.variances[j])
            else:
                self.odds[j] = 0
            if self.odds[j] > most * (1 + TIE):
                most = self.odds[j]
                likeliest[0] = j
        return top

    cdef void find_versions(self, Py_ssize_t likeliest) noexcept nogil:
        """Set each feature's likeness to the likeliest, from 0 to 1, by their squared correlation.

        For shapes x and y that is (x·J·d)² / (I_x·I_y), where d = y − Σ·J·y and each I is the
        unexplained information.
        """
        cdef Py_ssize_t j
        cdef double *part = &self.scratch[0, 0]
        cdef double *informed = &self.scratch[1, 0]
        cdef double square, floor
        memcpy(part, &self.shapes[likeliest, 0], self.width * sizeof(double))
        self.remove_followed(part)
        self.inform(part, informed)
        self.project(informed, 1, &self.likeness[0])
        floor = TIE * self.precisions[likeliest]
        for j in range(self.count):
            if self.kinds[j] != self.kinds[likeliest] or self.odds[j] == 0:
                self.likeness[j] = 0
                continue
            square = self.likeness[j] ** 2 / (
                max(self.unexplained[j], floor) * max(self.unexplained[likeliest], floor)
            )
            self.likeness[j] = min(max((square - UNLIKE) / (ALIKE - UNLIKE), 0), 1)
        self.likeness[likeliest] = 1

    cdef double average(self, Among among) noexcept nogil:
        """Fill in the next model's moments and mean feature, and return the sum of its odds.

        The sizes' variances are left out for the versions, since `add_term` then allows for them.
        """
        cdef Py_ssize_t j
        cdef Py_ssize_t model = self.models
        cdef double total = 0
        cdef double *chances = &self.moments[model, 0, 0]
        cdef double *firsts = &self.moments[model, 1, 0]
        cdef double *seconds = &self.moments[model, 2, 0]
        for j in range(self.count):
            chances[j] = self.odds[j]
            if among == ONLY_VERSIONS:
                chances[j] *= self.likeness[j]
            elif among == ALL_BUT_VERSIONS:
                chances[j] *= 1 - self.likeness[j]
            total += chances[j]
        memset(&self.added[model, 0], 0, self.width * sizeof(double))
        self.shifts[model] = 0
        if not total > 0:
            return 0
        for j in range(self.count):
            chances[j] /= total
            firsts[j] = chances[j] * self.sizes[j]
            seconds[j] = firsts[j] * self.sizes[j]
            if among != ONLY_VERSIONS:
                seconds[j] += chances[j] * self.variances[j]
            if chances[j] > NEGLIGIBLE_CHANCE:
                path.add(firsts[j], &self.shapes[j, 0], self.width, &self.added[model, 0])
        return total

    cdef void end_branch(self, Py_ssize_t parent, double evidence, Among among) noexcept nogil:
        """Keep the model whose last feature is any of these. It gets no children."""
        cdef double total = self.average(among)
        cdef double *fit = &self.scratch[0, 0]
        if total > 0:
            memcpy(fit, &self.added[self.models, 0], self.width * sizeof(double))
            self.remove_followed(fit)
            path.add(1, &self.fit[0], self.width, fit)
            self.keep(parent, evidence + log(total), fit, self.rank)

    cdef double follow_versions(self, Py_ssize_t likeliest) noexcept nogil:
        """Add the mean of the likeliest feature's versions, and terms that free it from the grid.

        The result is the rise in the log marginal likelihood from those last terms.
        """
        cdef Py_ssize_t j, k, before, after
        cdef double factor
        cdef double precision = TIE
        cdef double prior_score = 0
        cdef double evidence = 0
        cdef Py_ssize_t model = self.models
        self.average(ONLY_VERSIONS)
        # The mean feature is fitted under the versions' own priors, so its factor comes out near 1.
        # To hold it at 1 would leave a score, which the next feature would take for evidence.
        for j in range(self.count):
            precision += self.moments[model, 2, j] * self.precisions[j]
            prior_score += self.moments[model, 1, j] * self.prior_scores[j]
        memcpy(&self.root[self.rank, 0], &self.added[model, 0], self.width * sizeof(double))
        self.add_term(precision, prior_score)

        # A small change in a parameter adds the shape's derivative, here a central difference.
        factor = self.sizes[likeliest] * WITHIN_STEP / 2
        for k in range(PARAMETERS):
            before = self.neighbours[likeliest, k, 0]
            after = self.neighbours[likeliest, k, 1]
            if before != after:
                path.affine(&self.shapes[after, 0], 0, factor, self.width, &self.root[self.rank, 0])
                path.add(-factor, &self.shapes[before, 0], self.width, &self.root[self.rank, 0])
                evidence += self.add_term(1, 0)
                if k == 0:
                    self.shifts[model] = self.latest_size * WITHIN_STEP
        return evidence

    cdef void keep(
        self, Py_ssize_t parent, double evidence, const double *fit, Py_ssize_t first_row
    ) noexcept nogil:
        """Store a model, whose own rows are those of `root` from `first_row` on."""
        cdef Py_ssize_t r
        cdef Py_ssize_t model = self.models
        if parent < 0:
            memset(&self.moments[model, 0, 0], 0, 3 * self.features * sizeof(double))
            memset(&self.added[model, 0], 0, self.width * sizeof(double))
            self.shifts[model] = 0
        self.parents[model] = parent
        self.log_weights[model] = evidence
        memcpy(&self.fits[model, 0], fit, self.width * sizeof(double))
        for r in range(first_row, self.rank):
            path.affine(&self.root[r, 0], 0, 1, self.width, &self.kept_root[self.rows_kept, 0])
            self.row_models[self.rows_kept] = model
            self.rows_kept += 1
        self.best = max(self.best, evidence)
        self.models += 1
