//! The files, read and found sound.

use std::path::{Path, PathBuf};
use std::sync::Arc;

use chaperone_policy::{Config, Located, Problem, Problems, Sources};
use chaperone_proxy::Wiring;

pub struct Loaded {
    pub config: Arc<Config>,
    /// Those that the file lists.
    pub tenants: Vec<Loaded>,
    pub(super) wiring: Wiring,
    pub(super) path: PathBuf,
    pub(super) sources: Sources,
}

impl Loaded {
    pub fn from_file(path: &Path) -> Result<Self, Problems> {
        let mut main = Self::alone(path)?;
        let mut problems = Problems::default();
        for (name, file) in main.config.settings.tenants.iter() {
            let others = [&main].into_iter().chain(&main.tenants).map(|other| other.config.clone());
            match Self::tenant(&main.config, name, file, others) {
                Ok(tenant) => main.tenants.push(tenant),
                Err(found) => problems.0.extend(found.0),
            }
        }
        if problems.0.is_empty() { Ok(main) } else { Err(problems) }
    }

    /// The tenant that `main` lists as `name`.
    pub(super) fn tenant(
        main: &Config,
        name: &str,
        file: &Located<PathBuf>,
        others: impl IntoIterator<Item = Arc<Config>>,
    ) -> Result<Self, Problems> {
        let tenant = Self::alone(file)?;
        let data_dir = &tenant.config.settings.data_dir;
        let main_dir = data_dir.parent().and_then(Path::parent);
        if tenant.config.settings.tenant.as_deref() != Some(name)
            || main_dir.map(real) != Some(real(&main.settings.data_dir))
        {
            let cause = format!("{} needs a `tenant_of` that names this file", file.display());
            return Err(Problem::new(&file.source, cause).into());
        }
        check_apart(&tenant.config, file, others)?;
        Ok(tenant)
    }

    fn alone(path: &Path) -> Result<Self, Problems> {
        let mut sources = Sources::default();
        let (config, wiring) = load(path, &mut sources)?;
        Ok(Self { config, tenants: Vec::new(), wiring, path: path.into(), sources })
    }
}

pub(super) fn load(path: &Path, sources: &mut Sources) -> Result<(Arc<Config>, Wiring), Problems> {
    let config = Arc::new(Config::load_noting(path, sources)?);
    Ok((config.clone(), Wiring::new(config)?))
}

/// A file that was copied from another tenant's still names that tenant's variables.
pub(super) fn check_apart(
    config: &Config,
    path: &Path,
    others: impl IntoIterator<Item = Arc<Config>>,
) -> Result<(), Problem> {
    let mut others = others.into_iter().filter(|c| c.settings.tenant != config.settings.tenant);
    if !others.any(|other| other.shares_a_key_with(config)) {
        return Ok(());
    }
    let source = chaperone_call::RuleSource { file: path.to_string_lossy().into(), line: 0 };
    let cause = "an agent's key or an operator's token is another tenant's too; give each its own";
    Err(Problem::new(&source, cause))
}

/// A folder that may not exist yet, by way of the nearest one that does.
fn real(path: &Path) -> PathBuf {
    let path = std::path::absolute(path).unwrap_or_else(|_| path.into());
    let resolve =
        |known: &Path| Some(known.canonicalize().ok()?.join(path.strip_prefix(known).ok()?));
    path.ancestors().find_map(resolve).unwrap_or_else(|| path.clone())
}
