"""The upload button in real JupyterLab."""

import nbformat
from nbformat.v4 import new_code_cell, new_notebook

PLACE = "<img src=x onerror=window.ran=1>"


def test_a_file_is_uploaded_picked_from_and_kept_as_text(lab, tmp_path):
    rows = [
        f"2020-03-{day:02};{place};{day**2};0\n" for day in range(1, 9) for place in (PLACE, "B")
    ]
    (tmp_path / "cases.csv").write_text(f"date;{PLACE};cases;deaths\n" + "".join(rows))
    cells = ["import epilab as el\nbox = el.upload()\nbox", "print('sum', box.counts.sum())"]
    kernel = {"kernelspec": {"name": "python3", "display_name": "Python 3"}}
    notebook = new_notebook(cells=[*map(new_code_cell, cells)], metadata=kernel)
    nbformat.write(notebook, lab.server.root / "upload.ipynb")
    lab.open("upload.ipynb")
    lab.run_all()
    assert "Upload a file first" in lab.errors()[0]

    with lab.page.expect_file_chooser() as chooser:
        lab.notebook.get_by_role("button", name="Upload a file").click()
    chooser.value.set_files(tmp_path / "cases.csv")
    lab.notebook.get_by_label("Column").select_option("cases")
    lab.notebook.get_by_label(PLACE, exact=True).select_option(PLACE)
    lab.notebook.get_by_label("running totals").check()
    lab.notebook.get_by_label("From", exact=True).fill("2020-03-05")
    lab.notebook.get_by_role("img", name="4 values").wait_for()
    lab.notebook.get_by_role("application", name=f"{PLACE}, cases").wait_for()
    lab.screenshot(tmp_path / "upload.png")

    lab.cells.nth(1).locator(".jp-InputPrompt").click()
    lab.command("notebook:run-cell")
    lab.notebook.get_by_text("sum 48.0").wait_for()  # 8² - 4²
    assert lab.page.evaluate("window.ran") is None


def test_a_weekly_file_and_a_line_list(lab, tmp_path):
    weeks = "".join(f"2021,{week},{week * (21 - week)}\n" for week in range(1, 21))
    (tmp_path / "weeks.csv").write_text("YEAR,WEEK,VISITS\n" + weeks)
    cases = "".join(f"p{k},2021-05-{1 + k * k % 23:02},{'fm'[k % 2]},{k}\n" for k in range(60))
    (tmp_path / "patients.csv").write_text("id,onset,sex,age\n" + cases)
    kernel = {"kernelspec": {"name": "python3", "display_name": "Python 3"}}
    notebook = new_notebook(
        cells=[new_code_cell("import epilab as el\nel.upload()")], metadata=kernel
    )
    nbformat.write(notebook, lab.server.root / "kinds.ipynb")
    lab.open("kinds.ipynb")
    lab.run_all()
    for name, picture, words in [
        ("weeks", "20 values", "They are read as MMWR weeks"),
        ("patients", "19 values", "count_rows=True"),  # squares reach 18, modulo 23
    ]:
        with lab.page.expect_file_chooser() as chooser:
            lab.notebook.get_by_role("button", name="Upload a file").click()
        chooser.value.set_files(tmp_path / f"{name}.csv")
        lab.notebook.get_by_role("img", name=picture).wait_for()
        lab.notebook.get_by_text(words).wait_for()
        lab.screenshot(tmp_path / f"{name}.png")
