"""A site's distribution in one period, as pricing sees it."""
