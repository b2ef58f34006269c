//! Holds DESIGN.md's table of modules against the source's imports.

use std::collections::{BTreeMap, BTreeSet};
use std::fs;
use std::path::{Path, PathBuf};

/// Beside its `mod.rs`.
const MAX_FILES_IN_A_FOLDER: usize = 11;

/// A module's path from the root of its crate.
type Module = Vec<String>;

/// One crate's files, each with its code. Comments and tests are left out.
struct Crate(BTreeMap<Module, String>);

fn root() -> &'static Path {
    Path::new(env!("CARGO_MANIFEST_DIR"))
}

fn entries(dir: &Path) -> Vec<PathBuf> {
    fs::read_dir(dir).unwrap().map(|entry| entry.unwrap().path()).collect()
}

fn stem(path: &Path) -> String {
    path.file_stem().unwrap().to_str().unwrap().to_owned()
}

impl Crate {
    fn read(dir: &str) -> Self {
        let mut this = Self(BTreeMap::new());
        this.read_folder(&root().join(dir), &[]);
        this
    }

    fn read_folder(&mut self, dir: &Path, parent: &[String]) {
        for path in entries(dir) {
            let name = stem(&path);
            let mut module = parent.to_vec();
            if !["mod", "lib", "main"].contains(&name.as_str()) {
                module.push(name.clone());
            }

            if name == "bin" || name == "tests" {
                continue;
            } else if path.is_dir() {
                self.read_folder(&path, &module);
            } else {
                self.0.insert(module, code_of(&fs::read_to_string(path).unwrap()));
            }
        }
    }

    /// The files that `module` names anything in. A name that is re-exported counts for the file
    /// that re-exports it, which imports it in turn.
    fn imports_of(&self, module: &Module) -> BTreeSet<Module> {
        let mut imports = BTreeSet::new();
        for path in paths_in(&self.0[module]) {
            let mut target = module.clone();
            for segment in path {
                match segment.as_str() {
                    "crate" => target.clear(),
                    "self" => {}
                    "super" => _ = target.pop(),
                    _ => target.push(segment),
                }
            }

            while !self.0.contains_key(&target) {
                target.pop();
            }
            imports.insert(target);
        }

        imports.remove(module);
        imports
    }

    /// A chain of imports that leads from a file back to itself, if there is one.
    fn circle(&self) -> Option<Vec<String>> {
        let mut left: BTreeMap<_, _> =
            self.0.keys().map(|module| (module.clone(), self.imports_of(module))).collect();

        // Files that import nothing which is left cannot be on a circle.
        loop {
            let modules: BTreeSet<_> = left.keys().cloned().collect();
            left.retain(|_, imports| !imports.is_disjoint(&modules));
            if left.len() == modules.len() {
                break;
            }
        }

        let mut chain = vec![left.keys().next()?];
        loop {
            let imports = &left[chain[chain.len() - 1]];
            let next = imports.iter().find(|import| left.contains_key(*import))?;
            if let Some(start) = chain.iter().position(|module| *module == next) {
                return Some(chain[start..].iter().map(|module| module.join("::")).collect());
            }
            chain.push(next);
        }
    }
}

fn code_of(text: &str) -> String {
    let text = text.replace("\r\n", "\n");
    let before_tests = text.split("#[cfg(test)]\nmod tests {").next().unwrap();
    // An indented import from `super` is an inline module's, of its own file.
    let is_code =
        |line: &&str| !line.trim_start().starts_with("//") && !line.starts_with("    use super::");
    let lines = before_tests.lines().filter(is_code);
    // A macro's paths are those of whoever uses it.
    lines.collect::<Vec<_>>().join("\n").replace("$crate", "caller").replace("pub(in ", "pub(in_")
}

/// Every path in `code`, with each list in braces spelled out.
fn paths_in(code: &str) -> Vec<Vec<String>> {
    let spaced = code.replace("::{", " ::{ ").replace("::", " :: ").replace(":: {", "::{");
    // The last comma ends the last path.
    let spaced = spaced.replace('}', " } ").replace(',', " , ") + " ,";
    let is_in_token = |c: char| c.is_alphanumeric() || "_:{},".contains(c);

    let mut paths = Vec::new();
    let mut path: Vec<String> = Vec::new();
    let mut lists: Vec<Vec<String>> = Vec::new();
    let mut goes_on = false;

    for token in spaced.split(|c| !is_in_token(c)).filter(|token| !token.is_empty()) {
        match token {
            "::" => goes_on = true,
            "::{" => {
                lists.push(path.clone());
                goes_on = true;
            }
            name if goes_on && name != "}" => {
                path.push(name.to_owned());
                goes_on = false;
            }
            other => {
                if path.len() > 1 && !goes_on {
                    paths.push(path);
                }
                if other == "}" {
                    lists.pop();
                }
                goes_on = other == "," && !lists.is_empty();
                path =
                    if goes_on { lists[lists.len() - 1].clone() } else { vec![other.to_owned()] };
            }
        }
    }
    paths
}

/// The folders that the table names, from the top down.
fn table_of_modules() -> Vec<String> {
    let design = fs::read_to_string(root().join("DESIGN.md")).unwrap();
    let section = design.split("## Modules").nth(1).unwrap().split("\n## ").next().unwrap();

    let first_cells = section.lines().filter_map(|line| line.strip_prefix("| `"));
    first_cells.map(|cell| cell.split('/').next().unwrap().to_owned()).collect()
}

#[test]
fn the_table_names_every_folder_and_only_lib_rs_is_loose() {
    let mut folders: Vec<_> = entries(&root().join("src")).iter().map(|path| stem(path)).collect();
    folders.retain(|name| name != "lib");
    folders.sort();

    let mut table = table_of_modules();
    table.sort();
    assert_eq!(table, folders);

    let loose: Vec<_> =
        entries(&root().join("src")).into_iter().filter(|it| it.is_file()).collect();
    assert_eq!(loose, [root().join("src").join("lib.rs")]);
}

#[test]
fn a_module_uses_only_those_below_it_in_the_table() {
    let table = table_of_modules();
    let library = Crate::read("src");
    // The library's root re-exports the public names, and so stands just above `db`.
    let rank = |module: &Module| match module.first() {
        Some(folder) => 2 * table.iter().position(|row| row == folder).unwrap(),
        None => 2 * table.iter().position(|row| row == "maintenance").unwrap() - 1,
    };

    let mut upward = Vec::new();
    for module in library.0.keys() {
        for import in library.imports_of(module) {
            if rank(&import) < rank(module) {
                upward.push(format!("{} uses crate::{}", module.join("::"), import.join("::")));
            }
        }
    }
    assert!(upward.is_empty(), "{upward:#?}");
}

#[test]
fn no_files_import_each_other_in_a_circle() {
    let mut library = Crate::read("src");
    // The proofs are tests, and share helpers through their `mod.rs`.
    library.0.retain(|module, _| module.first().is_none_or(|folder| folder != "proof"));

    assert_eq!(library.circle(), None);
    assert_eq!(Crate::read("src/bin/skipstone").circle(), None);
}

#[test]
fn no_folder_is_a_heap() {
    let mut heaps = Vec::new();
    let mut folders = vec![root().join("src")];

    while let Some(folder) = folders.pop() {
        let (subfolders, files): (Vec<_>, Vec<_>) =
            entries(&folder).into_iter().partition(|it| it.is_dir());
        if files.len() > MAX_FILES_IN_A_FOLDER + 1 {
            heaps.push(folder);
        }
        folders.extend(subfolders);
    }
    assert!(heaps.is_empty(), "{heaps:#?}");
}

#[test]
fn the_check_finds_a_circle_through_a_list_and_a_re_export() {
    let file = |module: &[&str], code: &str| {
        (module.iter().map(|name| name.to_string()).collect(), code_of(code))
    };
    let mut files = BTreeMap::from([
        file(&[], "mod a;\nmod b;"),
        file(&["a"], "mod inner;\npub use inner::Thing;"),
        file(&["a", "inner"], "// Not crate::b::Other.\npub struct Thing;"),
        file(&["b"], "use crate::{a::Thing, b::Other};\npub struct Other;"),
    ]);
    assert_eq!(Crate(files.clone()).circle(), None);

    files.extend([file(&["a", "inner"], "fn make() { super::super::b::Other::new(); }")]);
    assert_eq!(Crate(files).circle().unwrap(), ["a", "a::inner", "b"]);
}
