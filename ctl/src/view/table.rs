//! Aligned columns, of which the least important give way on a narrow terminal.

use super::{Line, Style};

const GAP: usize = 2;

pub struct Column<Row> {
    title: &'static str,
    right_aligned: bool,
    /// Columns with a higher number are dropped first; those with zero, never.
    expendable: u8,
    cell: fn(&Row) -> Line,
}

impl<Row> Column<Row> {
    pub fn text(title: &'static str, cell: fn(&Row) -> Line) -> Self {
        Column { title, right_aligned: false, expendable: 0, cell }
    }

    pub fn number(title: &'static str, cell: fn(&Row) -> Line) -> Self {
        Column { title, right_aligned: true, expendable: 0, cell }
    }

    pub fn expendable(self, expendable: u8) -> Self {
        Column { expendable, ..self }
    }
}

/// A line of titles, and a line for each row.
pub fn table<Row>(columns: &[Column<Row>], rows: &[Row], width: usize) -> Vec<Line> {
    let mut filled: Vec<_> = columns
        .iter()
        .map(|column| {
            let title = Line::styled(Style::Faint, column.title);
            let cells: Vec<_> = [title].into_iter().chain(rows.iter().map(column.cell)).collect();
            (column, cells.iter().map(Line::width).max().unwrap_or(0), cells)
        })
        .collect();
    while filled.iter().map(|(_, wide, _)| wide + GAP).sum::<usize>() > width.saturating_add(GAP) {
        let spare = (0..filled.len()).filter(|at| filled[*at].0.expendable > 0);
        let Some(at) = spare.max_by_key(|at| filled[*at].0.expendable) else { break };
        filled.remove(at);
    }
    let mut lines = vec![Line::default(); rows.len() + 1];
    for (column, wide, cells) in filled {
        for (line, cell) in lines.iter_mut().zip(cells) {
            let slack = wide - cell.width();
            let (before, after) = if column.right_aligned { (slack, GAP) } else { (0, slack + GAP) };
            *line = std::mem::take(line).plain(" ".repeat(before)).then(cell).plain(" ".repeat(after));
        }
    }
    lines
}
