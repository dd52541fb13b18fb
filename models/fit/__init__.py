"""Learning from a site's history: `fitting.fit_site` for its figures, `review.review_period` for a report."""
