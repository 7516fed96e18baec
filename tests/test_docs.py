"""The code in the README and the manual runs. Each page's blocks share one namespace."""

import re
import shlex

import pytest
from support import ROOT, run

PAGES = [
    page
    for page in (ROOT / "README.md", *sorted((ROOT / "docs").glob("*.md")))
    if "```python" in page.read_text("utf-8")
]


@pytest.mark.filterwarnings("ignore::FutureWarning:pylops")
@pytest.mark.filterwarnings("ignore:the transform is not a tight")  # the page says so
@pytest.mark.parametrize("page", PAGES, ids=lambda path: path.stem)
def test_the_examples_run(page, tmp_path, monkeypatch, capsys):
    monkeypatch.chdir(tmp_path)
    text, names = page.read_text("utf-8"), {}
    for block in re.findall(r"```python\n(.*?)```", text, re.S):
        if "import torch" in block:  # it is the last of its page
            pytest.importorskip("torch", reason="make test-devices runs the code for PyTorch")
        exec(compile(block, page.name, "exec"), names)
    if page.name == "README.md":
        (promised,) = re.findall(r"# about (\d+) dB", text)
        assert float(capsys.readouterr().out) == pytest.approx(int(promised), abs=1)
    if page.name == "surveys.md":
        for words in re.findall(r"```sh\ndeblendops (.*)\n```", text):
            run(*shlex.split(words))
        assert (tmp_path / "deblended.sgy").exists() and (tmp_path / "report.html").exists()
