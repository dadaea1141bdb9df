use std::hash::{DefaultHasher, Hash, Hasher};
use std::path::Path;
use std::{fs, io};

fn main() -> Result<(), Box<dyn std::error::Error>> {
    // A checkpoint's running estimate fits only the code that wrote it, which a version number does not pin down.
    let mut hasher = DefaultHasher::new();
    for folder in ["grammar", "src"] {
        println!("cargo:rerun-if-changed={folder}");
        hash_files(Path::new(folder), &mut hasher)?;
    }
    println!("cargo:rustc-env=REFRACT_SOURCE_DIGEST={:016x}", hasher.finish());
    lalrpop::Configuration::new().set_in_dir("grammar").process()
}

fn hash_files(folder: &Path, hasher: &mut impl Hasher) -> io::Result<()> {
    let mut paths = fs::read_dir(folder)?.map(|entry| Ok(entry?.path())).collect::<io::Result<Vec<_>>>()?;
    paths.sort();
    for path in paths {
        if path.is_dir() {
            hash_files(&path, hasher)?;
        } else if path.extension().is_some_and(|extension| extension == "rs" || extension == "lalrpop") {
            fs::read(&path)?.hash(hasher);
        }
    }
    Ok(())
}
