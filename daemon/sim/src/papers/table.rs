//! Results as Markdown, and their place in a page.

use std::fmt;

pub struct Table {
    headings: Vec<String>,
    rows: Vec<Vec<String>>,
}

impl Table {
    pub fn new(headings: &[&str]) -> Table {
        Table { headings: headings.iter().map(ToString::to_string).collect(), rows: Vec::new() }
    }

    pub fn row(&mut self, label: impl ToString, cells: impl IntoIterator<Item = String>) {
        let row: Vec<String> = std::iter::once(label.to_string()).chain(cells).collect();
        assert_eq!(row.len(), self.headings.len(), "a row must have a cell under each heading");
        self.rows.push(row);
    }
}

impl fmt::Display for Table {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        writeln!(f, "| {} |", self.headings.join(" | "))?;
        writeln!(f, "|---|{}", "--:|".repeat(self.headings.len() - 1))?;
        self.rows.iter().try_for_each(|row| writeln!(f, "| {} |", row.join(" | ")))
    }
}

/// `page` with `table` in place of the one that follows the line `<!-- name -->`, if it has that line.
pub fn splice(page: &str, name: &str, table: &Table) -> Option<String> {
    let mark = format!("<!-- {name} -->\n");
    let (before, after) = page.split_once(&mark)?;
    let rest: String = after.split_inclusive('\n').skip_while(|line| line.starts_with('|')).collect();
    Some(format!("{before}{mark}{table}{rest}"))
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn a_table_replaces_the_one_under_its_mark_and_nothing_else() {
        let mut table = Table::new(&["Loss", "auto"]);
        table.row("5%", ["0.9".to_owned()]);
        let page = "Text\n<!-- a -->\n| old |\n|---|\n\n<!-- b -->\n| other |\n";
        let expected =
            "Text\n<!-- a -->\n| Loss | auto |\n|---|--:|\n| 5% | 0.9 |\n\n<!-- b -->\n| other |\n";
        assert_eq!(splice(page, "a", &table).as_deref(), Some(expected));
        assert_eq!(splice(page, "c", &table), None);
    }
}
