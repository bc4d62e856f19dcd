/// A CSV file, read strictly: every row must have every column.
pub struct Table {
    pub headings: Vec<String>,
    pub rows: Vec<Vec<String>>,
}

impl Table {
    pub fn parse(text: &str) -> Self {
        let mut reader = csv::Reader::from_reader(text.as_bytes());
        let headings = reader.headers().unwrap().iter().map(String::from).collect();
        Self {
            headings,
            rows: reader
                .records()
                .map(|row| row.unwrap().iter().map(String::from).collect())
                .collect(),
        }
    }

    /// A column by its name, without its unit.
    #[track_caller]
    pub fn texts(&self, name: &str) -> Vec<&str> {
        let column = self
            .headings
            .iter()
            .position(|heading| heading.split(" [").next() == Some(name));
        let column =
            column.unwrap_or_else(|| panic!("there is no `{name}` in {:?}", self.headings));
        self.rows.iter().map(|row| row[column].as_str()).collect()
    }

    #[track_caller]
    pub fn cells(&self, name: &str) -> Vec<Option<f64>> {
        self.texts(name)
            .into_iter()
            .map(|cell| (!cell.is_empty()).then(|| cell.parse().unwrap()))
            .collect()
    }

    /// A column that has no empty cell.
    #[track_caller]
    pub fn numbers(&self, name: &str) -> Vec<f64> {
        self.cells(name)
            .into_iter()
            .collect::<Option<_>>()
            .unwrap_or_else(|| panic!("`{name}` has an empty cell: {:?}", self.texts("faults")))
    }

    #[track_caller]
    pub fn last(&self, name: &str) -> f64 {
        self.cells(name).last().unwrap().unwrap()
    }

    /// The rows in which a column is empty.
    pub fn gaps(&self, name: &str) -> Vec<usize> {
        self.cells(name)
            .iter()
            .enumerate()
            .filter(|(_, cell)| cell.is_none())
            .map(|(row, _)| row)
            .collect()
    }
}
