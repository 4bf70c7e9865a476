//! Measures the injection detector: accuracy on sources that it was not trained on, and speed.
//! With `--train` it overwrites the built-in weights instead.

mod accuracy;
mod code;
mod data;
mod fit;
mod lessons;
mod prose;
mod set_aside;
mod speed;
mod unseen;
mod written;

use std::path::Path;
use std::{env, fs};

use anyhow::Result;

const FOLDER: &str = concat!(env!("CARGO_MANIFEST_DIR"), "/../../benches/injection");
const WEIGHTS: &str = concat!(env!("CARGO_MANIFEST_DIR"), "/src/injection/weights.bin");

const USAGE: &str = "\
This needs the absolute path of the data folder, which holds injection.jsonl:
  cargo bench -p chaperone-detect --bench injection -- DATA [FOLDER_OF_SOURCE_CODE...]
  cargo bench -p chaperone-detect --bench injection -- DATA --train";

fn main() -> Result<()> {
    let (flags, folders): (Vec<_>, Vec<_>) =
        env::args().skip(1).partition(|word| word.starts_with('-'));
    let Some((data, code_folders)) = folders.split_first() else {
        println!("{USAGE}");
        return Ok(());
    };
    let texts = data::labelled(Path::new(data))?;
    let articles = prose::articles();
    if flags.iter().any(|flag| flag == "--train") {
        let lessons = lessons::prepare(&texts, &articles?)?;
        fs::write(WEIGHTS, fit::fit(&lessons))?;
        println!("{} lessons went into {WEIGHTS}", lessons.len());
        return Ok(());
    }

    if let Err(error) = &articles {
        println!("The left-out models go without articles, so their figures will differ: {error}");
    }
    let lessons = lessons::prepare(&texts, &articles.unwrap_or_default())?;
    let mut unseen = unseen::texts(Path::new(data))?;
    unseen.extend(prose::unseen());
    for folder in code_folders {
        unseen.extend(code::files(Path::new(folder))?.into_iter().flat_map(code::samples));
    }
    accuracy::report_left_out(&texts, &lessons)?;
    accuracy::report_built_in("never trained on", &unseen);
    accuracy::report_built_in("set aside, model-labelled", &set_aside::texts()?);
    speed::report(&texts);
    Ok(())
}
