"""The one search for a header, with the rules that publishers' layouts use."""

from esg.io.tables.header import best_above_data, find_header, first_that


def test_nothing_is_read_past_a_header_that_is_told_on_sight():
    lines = iter(["title", "date", "a,b", "1,2", "3,4"])
    top = find_header(lines, first_that(lambda line: "," in line))
    assert (top.titles, top.header, top.position) == (["title", "date"], "a,b", 2)
    assert list(lines) == ["1,2", "3,4"]


def test_the_search_stops_at_its_limit():
    rule = first_that(lambda line: "," in line)
    assert find_header(["title", "date", "a,b"], rule, limit=2).header is None
    assert find_header(["title", "date", "a,b"], rule, limit=3).header == "a,b"


def test_the_best_row_wins_and_of_equals_the_nearest_to_the_data():
    def score(line):
        return None if line.startswith("#") else len(line)

    rule = best_above_data(score, str.isdigit)
    top = find_header(["abc", "def", "g", "# a long remark", "1", "a longer row"], rule)
    assert (top.titles, top.header) == (["abc"], "def")
    assert find_header(["# a remark", "1", "abc"], rule).header is None
