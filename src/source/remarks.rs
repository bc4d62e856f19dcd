//! How a file was read, for the user to see.

#[derive(Debug, Clone, Default)]
pub struct Remarks {
    file: String,
    /// Which columns and units were used.
    uses: Vec<String>,
    doubts: Vec<String>,
}

impl Remarks {
    pub fn new(file: &str) -> Self {
        Self {
            file: file.into(),
            ..Self::default()
        }
    }

    pub fn used(&mut self, what: impl Into<String>) {
        self.uses.push(what.into());
    }

    pub fn doubt(&mut self, why: impl Into<String>) {
        self.doubts.push(why.into());
    }

    pub fn summary(&self) -> String {
        format!("note: {}: {}", self.file, self.uses.join("; "))
    }

    pub fn warnings(&self) -> impl Iterator<Item = String> {
        self.doubts
            .iter()
            .map(|why| format!("warning: {}: {why}", self.file))
    }

    pub fn lines(&self) -> impl Iterator<Item = String> {
        [self.summary()].into_iter().chain(self.warnings())
    }
}
