//! What stands between two slashes of a route.

use std::str::FromStr;

use super::fold;

#[derive(Clone, Debug)]
pub(super) enum Segment {
    Literal(String),
    Params { frame: Frame, names: Vec<String> },
    Rest(String),
}

/// The text around the parameters of `v{major}.{minor}.json`.
#[derive(Clone, Debug, PartialEq, Eq)]
pub(super) struct Frame {
    before: String,
    between: Vec<String>,
    after: String,
}

impl Segment {
    pub fn names(&self) -> &[String] {
        match self {
            Self::Literal(_) => &[],
            Self::Params { names, .. } => names,
            Self::Rest(name) => std::slice::from_ref(name),
        }
    }

    pub fn outline(&self) -> String {
        match self {
            Self::Literal(text) => text.clone(),
            Self::Params { frame: Frame { before, between, after }, .. } => [before]
                .into_iter()
                .chain(between)
                .chain([after])
                .cloned()
                .collect::<Vec<_>>()
                .join("{}"),
            Self::Rest(_) => "{*}".into(),
        }
    }
}

impl Frame {
    pub fn folded(&self) -> Self {
        let between = self.between.iter().map(|text| fold(text)).collect();
        Self { before: fold(&self.before), between, after: fold(&self.after) }
    }

    pub fn weight(&self) -> usize {
        self.before.len() + self.between.iter().map(String::len).sum::<usize>() + self.after.len()
    }

    /// Gives the values in order. An earlier one takes all that it can, as in most routers.
    pub fn cut<'s>(&self, segment: &'s str, each: &mut impl FnMut(&'s str)) -> Option<()> {
        cut(segment.strip_prefix(&self.before)?.strip_suffix(&self.after)?, &self.between, each)
    }
}

fn cut<'s>(text: &'s str, between: &[String], each: &mut impl FnMut(&'s str)) -> Option<()> {
    let last = match between.split_last() {
        Some((separator, earlier)) => {
            let (start, last) = text.rsplit_once(separator)?;
            cut(start, earlier, each).map(|()| last)?
        }
        None => text,
    };
    (!last.is_empty()).then(|| each(last))
}

impl FromStr for Segment {
    type Err = &'static str;

    fn from_str(text: &str) -> Result<Self, Self::Err> {
        let Some((before, rest)) = text.split_once('{') else {
            return match text {
                _ if text.contains('*') => Err("the rest of a path is written `{*rest}`"),
                _ if text.starts_with(':') || text.contains('}') => Err("a parameter is `{name}`"),
                _ => Ok(Self::Literal(text.into())),
            };
        };
        let (mut names, mut between) = (Vec::new(), Vec::new());
        for piece in rest.split('{') {
            let (name, after) = piece.split_once('}').ok_or("a `{` is not closed")?;
            match name.strip_prefix('*') {
                _ if before.contains('}') || after.contains('}') => {
                    return Err("a `}` is not opened");
                }
                _ if matches!(name, "" | "*") => return Err("a parameter needs a name"),
                Some(name) if text.len() == name.len() + 3 => return Ok(Self::Rest(name.into())),
                Some(_) => return Err("`{*rest}` takes a whole segment"),
                None => names.push(name.into()),
            }
            between.push(after.to_owned());
        }
        let after = between.pop().unwrap_or_default();
        if between.iter().any(String::is_empty) {
            return Err("two parameters need some text between them");
        }
        Ok(Self::Params { frame: Frame { before: before.into(), between, after }, names })
    }
}
