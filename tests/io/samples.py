"""Small files in the layouts of the programs that users have."""

import io
import warnings
import zipfile
from xml.sax.saxutils import escape

import numpy as np
import pandas as pd
import pytest

# Each of these holds the front (1, 2), (2, 1).
FRONT = [[1, 2], [2, 1]]
OPTUNA = """\
,number,values_0,values_1,datetime_start,duration,params_c,params_x,user_attrs_a,state
0,0,,,2026-01-02 18:06:29.716350,0 days 00:00:00.000636,"a,b",0.41,"[1.5, 2.5, 3]",FAIL
1,1,1.0,2.0,2026-01-02 18:06:29.717048,0 days 00:00:00.000415,,0.14,"[ 0.   1.5
 21.  22.5]",COMPLETE
2,2,0.5,0.5,2026-01-02 18:06:29.718048,0 days 00:00:00.000415,1.5,0.2,"{'a': 'q""x'}",PRUNED
3,3,2.0,1.0,2026-01-02 18:06:29.719048,0 days 00:00:00.000415,1.5,0.3,[7],COMPLETE
4,4,,,2026-01-02 18:06:29.720048,,,,,RUNNING
"""
COCO = """\
% instance = 1, name = bbob_f001_i02_d02__bbob_f001_i04_d02
% function evaluation | 2 objectives | 2 variables
1\t1.000000000000000e+00\t2.000000000000000e+00\t-1.67723000e+00\t-1.50453000e+00\t
7\t2.000000000000000e+00\t1.000000000000000e+00\t1.66904000e+00\t1.40086000e+00\t
% evaluations = 30
"""
MOEA = """\
# Version=5
# Problem=Example
# NumberOfVariables=2
# NumberOfObjectives=2
# NumberOfConstraints=1
# Objective.1.Definition=Minimize
# Objective.2.Definition=Minimize
//NFE=100
0.25 2,0,1 1.0 2.0 0.0
0.75 1,2,0 2.0 1.0 0.0
#
"""
PLATYPUS = """\
{"problem": {"nvars": 1, "nobjs": 2, "directions": ["MINIMIZE", "MINIMIZE"]}, "result": [
{"variables": [0.5], "objectives": [1.0, 2], "constraints": []},
{"variables": [0.25], "objectives": [2.0, 1.0], "constraints": []}]}
"""

# Each of these holds a carbon and a chlorine atom.
CENTERS, RADII = [[1.5, -2.25, 3], [4, 5.5, -6]], [1.7, 1.75]
MOLECULES = {
    "pdb": """\
HEADER    EXAMPLE
CRYST1   50.000   50.000   50.000  90.00  90.00  90.00 P 1           1
ATOM      1  CA  ALA A   1       1.500  -2.250   3.000  1.00 20.00           C
HETATM    2 CL    CL A   2       4.000   5.500  -6.000  1.00 30.00          CL
END
""",
    "cif": """\
data_example
loop_
_atom_site.group_PDB
_atom_site.id
_atom_site.type_symbol
_atom_site.label_atom_id
_atom_site.label_alt_id
_atom_site.label_comp_id
_atom_site.label_asym_id
_atom_site.auth_seq_id
_atom_site.Cartn_x
_atom_site.Cartn_y
_atom_site.Cartn_z
_atom_site.pdbx_PDB_model_num
ATOM 1 C CA . ALA A 1 1.500 -2.250 3.000 1
HETATM 2 CL CL . CL B 2 4.000 5.500 -6.000 1
""",
    "xyz": "2\nexample\nC 1.5 -2.25 3\nCl 4 5.5 -6\n",
    "sdf": """\
example
  program           3D

  2  1  0  0  0  0  0  0  0  0999 V2000
    1.5000   -2.2500    3.0000 C   0  0  0  0  0  0  0  0  0  0  0  0
    4.0000    5.5000   -6.0000 Cl  0  0  0  0  0  0  0  0  0  0  0  0
  1  2  1  0
M  END
$$$$
""",
    "mol2": """\
@<TRIPOS>MOLECULE
example
2 1
SMALL
NO_CHARGES

@<TRIPOS>ATOM
1 C1 1.5 -2.25 3 C.3 1 LIG1 0.1
2 CL1 4 5.5 -6 Cl 1 LIG1 -0.1
@<TRIPOS>BOND
1 1 2 1
""",
    "gro": """\
example
    2
    1ALA     CA    1   0.150  -0.225   0.300
    2CL      CL    2   0.400   0.550  -0.600
   5.00000   5.00000   5.00000
""",
}


def need_library(kind):
    """chemfiles is left out of the extra on machines for which it has no wheel."""
    if kind in ("xyz", "sdf", "mol", "mol2", "gro"):
        pytest.importorskip("chemfiles")


def read(reader, content, name="stream", **options):
    """Return what `reader` makes of a file with this content and name, and all its warnings."""
    stream = io.BytesIO(content.encode() if isinstance(content, str) else content)
    stream.name = name
    with warnings.catch_warnings(record=True) as caught:
        warnings.simplefilter("always")
        result = reader(stream, **options)
    return result, " | ".join(str(warning.message) for warning in caught)


def zipped(members):
    file = io.BytesIO()
    with zipfile.ZipFile(file, "w", zipfile.ZIP_DEFLATED, compresslevel=1) as archive:
        for name, content in members.items():
            archive.writestr(name, content)
    return file.getvalue()


def xlsx_rows(rows):
    def cell(place, value):
        if isinstance(value, str):
            return f'<c r="{place}" t="inlineStr"><is><t>{escape(value)}</t></is></c>'
        return "" if value is None else f'<c r="{place}"><v>{value}</v></c>'

    return "".join(
        f'<row r="{i}">{"".join(cell(f"{chr(65 + j)}{i}", v) for j, v in enumerate(row))}</row>'
        for i, row in enumerate(rows, 1)
    )


def xlsx(*sheets, hidden=(), texts=()):
    """Pack the XML of each sheet's rows. The sheets are named S1, S2 and so on."""
    numbers = range(1, len(sheets) + 1)
    kinds = "http://schemas.openxmlformats.org/officeDocument/2006/relationships"
    states = {k: "hidden" if k in hidden else "visible" for k in numbers}
    listed = "".join(f'<sheet name="S{k}" state="{states[k]}" r:id="r{k}"/>' for k in numbers)
    links = "".join(
        f'<Relationship Id="r{k}" Type="{kinds}/worksheet" Target="worksheets/sheet{k}.xml"/>'
        for k in numbers
    )
    book = f'<Relationship Id="b" Type="{kinds}/officeDocument" Target="xl/workbook.xml"/>'
    members = {
        "_rels/.rels": f"<Relationships>{book}</Relationships>",
        "xl/workbook.xml": f'<workbook xmlns:r="{kinds}"><sheets>{listed}</sheets></workbook>',
        "xl/_rels/workbook.xml.rels": f"<Relationships>{links}</Relationships>",
        "xl/sharedStrings.xml": f"<sst>{''.join(f'<si><t>{t}</t></si>' for t in texts)}</sst>",
    }
    for k, rows in zip(numbers, sheets, strict=True):
        sheet = f"<worksheet><sheetData>{rows}</sheetData></worksheet>"
        members[f"xl/worksheets/sheet{k}.xml"] = sheet
    return zipped(members)


def ods_rows(rows):
    def cell(value):
        if isinstance(value, str):
            text = f"<text:p>{escape(value)}</text:p>"
            return f'<table:table-cell office:value-type="string">{text}</table:table-cell>'
        number = "" if value is None else f' office:value-type="float" office:value="{value}"'
        return f"<table:table-cell{number}/>"

    return "".join(f"<table:table-row>{''.join(map(cell, row))}</table:table-row>" for row in rows)


def ods(rows):
    table = f'<table:table table:name="S1">{rows}</table:table>'
    members = {
        "mimetype": "application/vnd.oasis.opendocument.spreadsheet",
        "META-INF/manifest.xml": "<manifest:manifest/>",
        "content.xml": f"<office:document-content>{table}</office:document-content>",
    }
    return zipped(members)


def parquet(columns):
    return pd.DataFrame(columns).to_parquet()


def as_lists(fronts):
    return [np.asarray(front).tolist() for front in fronts]
