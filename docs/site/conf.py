"""Sphinx's settings. The pages come from build.py."""

import maxstable

project, release = "maxstable", maxstable.__version__
extensions = ["myst_parser", "sphinx.ext.autodoc", "sphinx.ext.napoleon"]

html_theme, html_title = "furo", f"maxstable {release}"
html_copy_source = html_show_copyright = False
smartquotes = False  # It would turn the hyphens of --flags into dashes.
myst_heading_anchors = 4

default_role = "py:obj"
toc_object_entries_show_parents = "hide"
napoleon_custom_sections, napoleon_use_rtype = [("Attributes", "params_style")], False
strip_signature_backslash = True  # Or model_ would lose its underscore.
autodoc_typehints = "none"  # The docstrings say more plainly what each argument takes.
autodoc_member_order = "groupwise"
autodoc_default_options = {
    "members": True,
    # Up to the bases that are scikit-learn's and Python's, which have manuals of their own.
    "inherited-members": "BaseEstimator, TransformerMixin, _MetadataRequester, BaseException",
    "exclude-members": "set_transform_request, set_inverse_transform_request",
}
