//! Where a rig's files come from: the disk, the binary or a recording.

use std::path::{Path, PathBuf};
use std::sync::Arc;

use include_dir::{Dir, include_dir};

use super::{Diagnostic, Remarks, Result, SourceFile, Value, suggest, text};

const LARGEST_FILE: u64 = 4 << 20;

static RIGS: Dir = include_dir!("$CARGO_MANIFEST_DIR/rigs");
static PROTOCOLS: Dir = include_dir!("$CARGO_MANIFEST_DIR/protocols");

/// A set of files that is built into the binary.
#[derive(Debug, Clone, Copy, PartialEq)]
pub enum Shelf {
    Rigs,
    Protocols,
    Scenarios,
}

impl Shelf {
    fn folder(self) -> &'static Dir<'static> {
        match self {
            Self::Rigs => &RIGS,
            Self::Protocols => &PROTOCOLS,
            Self::Scenarios => RIGS.get_dir("scenarios").unwrap_or(&RIGS),
        }
    }

    fn noun(self) -> &'static str {
        match self {
            Self::Rigs => "rig",
            Self::Protocols => "protocol",
            Self::Scenarios => "scenario",
        }
    }

    fn files(self) -> impl Iterator<Item = (&'static str, &'static str)> {
        self.folder().files().filter_map(|file| {
            Some((
                file.path().file_name()?.to_str()?.strip_suffix(".toml")?,
                file.contents_utf8()?,
            ))
        })
    }

    pub fn names(self) -> Vec<&'static str> {
        self.files().map(|(name, _)| name).collect()
    }

    pub fn get(self, name: &str) -> Option<Arc<SourceFile>> {
        self.files()
            .find(|(known, _)| *known == name)
            .map(|(name, text)| built_in(name, text))
    }
}

fn built_in(name: &str, text: &str) -> Arc<SourceFile> {
    SourceFile::new(name, text::decode(text.as_bytes()).text)
}

#[derive(Debug, Clone)]
enum Home {
    Disk(PathBuf),
    BuiltIn,
    /// Everything was handed over at the start.
    Recording,
}

/// A main file and the files that it names. All are kept, so that a recording can embed them.
#[derive(Debug, Clone)]
pub struct Files {
    home: Home,
    /// Each under the name by which it was asked for. The main file is first.
    loaded: Vec<(String, Arc<SourceFile>)>,
    pub warnings: Vec<String>,
    /// How its tables were read.
    pub notes: Vec<String>,
}

impl Files {
    fn new(home: Home, loaded: Vec<(String, Arc<SourceFile>)>) -> Self {
        Self {
            home,
            loaded,
            warnings: Vec::new(),
            notes: Vec::new(),
        }
    }

    /// Opens a path, or else the built-in file of that name.
    pub fn open(name: &Path, shelf: Shelf) -> Result<Self> {
        Self::open_in(&Home::Disk(PathBuf::new()), name, shelf)
    }

    /// Opens a main file that this one names, as a scenario names its rig.
    pub fn open_named(&self, name: &Value, shelf: Shelf) -> Result<Self> {
        Self::open_in(&self.home, &portable(name.to()?), shelf)
            .map_err(|error| error.or_at(name.error("")))
    }

    fn open_in(home: &Home, name: &Path, shelf: Shelf) -> Result<Self> {
        let mut files = Self::new(home.clone(), Vec::new());
        let source = files.find(name, Some(shelf))?;
        files.home = match files.path_of(name) {
            Some(path) if is_readable(&path) => Home::Disk(path.parent().unwrap_or(&path).into()),
            _ => Home::BuiltIn,
        };
        files.loaded.push((
            name.file_name()
                .unwrap_or_default()
                .to_string_lossy()
                .into(),
            source,
        ));
        Ok(files)
    }

    /// A file that names no others, such as a program.
    pub fn read_one(path: &Path) -> Result<Arc<SourceFile>> {
        Self::new(Home::Disk(PathBuf::new()), Vec::new()).read(path)
    }

    /// A main file given as text. What it names is looked for in the current folder.
    pub fn from_text(name: &str, text: &str) -> Self {
        Self::new(
            Home::Disk(PathBuf::new()),
            vec![(name.into(), built_in(name, text))],
        )
    }

    /// The files of a recording, the main one first.
    pub fn embedded(
        main: (String, String),
        others: impl IntoIterator<Item = (String, String)>,
    ) -> Self {
        let loaded = [main]
            .into_iter()
            .chain(others)
            .map(|(name, text)| (name.clone(), SourceFile::new(name, text)));
        Self::new(Home::Recording, loaded.collect())
    }

    /// The same files, excused from the rules that a rig can be built without.
    pub fn lenient(mut self) -> Self {
        for (_, source) in &mut self.loaded {
            *source = Arc::new(SourceFile {
                name: source.name.clone(),
                text: source.text.clone(),
                is_lenient: true,
            });
        }
        self
    }

    /// The name of a file that the user has changed since it was `recorded`.
    /// A built-in file changes with alio, and does not count.
    pub fn changed_since(&self, recorded: &Self) -> Option<String> {
        let is_same =
            |now: &SourceFile, then: &SourceFile| now.text.trim_end() == then.text.trim_end();
        let is_same_built_in =
            matches!(self.home, Home::BuiltIn) && self.loaded[0].0 == recorded.loaded[0].0;
        if !is_same_built_in && !is_same(self.main(), recorded.main()) {
            return Some(self.main().name.clone());
        }
        recorded.loaded[1..].iter().find_map(|(name, then)| {
            let path = self
                .path_of(&portable(name))
                .filter(|path| is_readable(path))?;
            let now = Self::read_one(&path).ok()?;
            (!is_same(&now, then)).then(|| now.name.clone())
        })
    }

    /// Lets embedded files stand for `original`, so that settings are saved where those are.
    pub fn live_beside(&mut self, original: &Self) {
        self.home = original.home.clone();
        self.loaded[0].0.clone_from(&original.loaded[0].0);
    }

    /// Many parts of a rig can read one table in the same way.
    pub fn note(&mut self, remarks: &Remarks) {
        if !self.notes.contains(&remarks.summary()) {
            self.notes.push(remarks.summary());
            self.warnings.extend(remarks.warnings());
        }
    }

    /// Where the file that `name` names would be, for one that is no text. A recording has none such.
    pub fn locate(&self, name: &str) -> Option<PathBuf> {
        self.path_of(&portable(name))
    }

    /// Keeps `text` as if it were a file of that name, so that a recording embeds it.
    pub fn keep(&mut self, name: &str, text: &str) {
        if self.loaded(name).is_none() {
            self.loaded.push((name.into(), SourceFile::new(name, text)));
        }
    }

    /// The same files, with another text in the main one.
    pub fn with_main(&self, text: String) -> Self {
        let mut files = self.clone();
        files.loaded[0].1 = SourceFile::new(&self.main().name, text);
        files
    }

    /// What the user should know of how the files were read.
    pub fn remarks(&self) -> impl Iterator<Item = &String> {
        self.notes.iter().chain(&self.warnings)
    }

    pub fn main(&self) -> &Arc<SourceFile> {
        &self.loaded[0].1
    }

    /// The main file's name, without its folder and its ending.
    pub fn stem(&self) -> String {
        Path::new(&self.loaded[0].0)
            .file_stem()
            .unwrap_or_default()
            .to_string_lossy()
            .into()
    }

    /// Where the main file is, unless it is built in or embedded.
    pub fn main_path(&self) -> Option<PathBuf> {
        self.path_of(Path::new(&self.loaded[0].0))
    }

    pub fn all(&self) -> impl Iterator<Item = (&str, &str)> {
        self.loaded
            .iter()
            .map(|(name, source)| (name.as_str(), source.text.as_str()))
    }

    /// A file that has been loaded under this name.
    pub fn loaded(&self, name: &str) -> Option<&Arc<SourceFile>> {
        self.loaded[1..]
            .iter()
            .find(|(known, _)| known == name)
            .map(|(_, source)| source)
    }

    /// Loads the file that `name` names, relative to the main file or else from `shelf`.
    pub fn load(&mut self, name: &Value, shelf: Option<Shelf>) -> Result<Arc<SourceFile>> {
        let key: &str = name.to()?;
        if let Some(source) = self.loaded(key) {
            return Ok(source.clone());
        }
        let source = self
            .find(&portable(key), shelf)
            .map_err(|error| error.or_at(name.error("")))?;
        self.loaded.push((key.into(), source.clone()));
        Ok(source)
    }

    fn path_of(&self, name: &Path) -> Option<PathBuf> {
        if let Home::Disk(folder) = &self.home {
            Some(folder.join(name))
        } else {
            None
        }
    }

    fn find(&mut self, name: &Path, shelf: Option<Shelf>) -> Result<Arc<SourceFile>> {
        let word = name.to_string_lossy();
        if let Some(path) = self
            .path_of(name)
            .filter(|path| shelf.is_none() || is_readable(path))
        {
            return self.read(&path);
        }
        match (&self.home, shelf) {
            (Home::Recording, _) => Err(Diagnostic::new(format!(
                "the recording does not hold `{word}`"
            ))),
            (_, Some(shelf)) => shelf.get(&word).ok_or_else(|| {
                Diagnostic::new(format!(
                    "there is no file and no built-in {} called `{word}`",
                    shelf.noun()
                ))
                .help(format!(
                    "check the path; for a built-in one, {}",
                    suggest(&word, shelf.names())
                ))
            }),
            (_, None) => (RIGS
                .get_file(name)
                .and_then(|file| Some(built_in(&word, file.contents_utf8()?))))
            .ok_or_else(|| Diagnostic::new(format!("there is no built-in file `{word}`"))),
        }
    }

    fn read(&mut self, path: &Path) -> Result<Arc<SourceFile>> {
        let name = path.display().to_string();
        let bytes = text::read_limited(path, LARGEST_FILE)
            .map_err(|error| Diagnostic::new(format!("cannot read {name}: {error}")))?;
        let decoded = text::decode(&bytes);
        if decoded.guessed {
            let warning = Diagnostic::new(format!(
                "{name} is not Unicode, and is read as Windows-1252"
            ));
            self.warnings.push(
                warning
                    .help("if names or units look wrong, save it as UTF-8")
                    .as_warning(),
            );
        }
        Ok(SourceFile::new(name, decoded.text))
    }
}

/// A folder that happens to share a built-in file's name must not hide it.
fn is_readable(path: &Path) -> bool {
    path.exists() && !path.is_dir()
}

/// A file written on Windows may name others with backslashes, and `/` works everywhere.
fn portable(name: &str) -> PathBuf {
    name.replace('\\', "/").into()
}
