"""Measure the manual's figures of accuracy, and write each table between its two markers there.

    make accuracy                   all tables
    make accuracy ONLY="networks"   only these tables, or all of these modules

To add a table, write a function that returns its Markdown in any module of this package, mark it with `@block`, and
put `<!-- its_name -->` and `<!-- /its_name -->` on two lines of the README or of a page in docs/.
"""
