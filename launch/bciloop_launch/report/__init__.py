"""The HTML report. A section is a function of a `Study`, listed in `page.SECTIONS`."""
