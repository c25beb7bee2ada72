"""The reader of pasted mathematics: equations as papers, LaTeX and MATLAB write them, with no tables or quotes."""
