//! What is known about a word. The lists were written by a model from general knowledge.
//!
//! A word may be in several: "Will" is a name and English, "Paris" a name and a place.

use std::hash::BuildHasher;
use std::ops::BitOr;
use std::sync::LazyLock;

use foldhash::HashMap;
use foldhash::fast::RandomState;

/// The lists that hold a word.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq)]
pub(super) struct Tags(u32);

pub(super) const GIVEN: Tags = Tags(1);
pub(super) const FAMILY: Tags = Tags(1 << 1);
pub(super) const PLACE: Tags = Tags(1 << 2);
/// An ordinary word, a nationality, a brand or a term of computing.
pub(super) const ENGLISH: Tags = Tags(1 << 3);
/// A word that only holds a sentence together.
pub(super) const GLUE: Tags = Tags(1 << 4);
pub(super) const TITLE: Tags = Tags(1 << 5);
pub(super) const PARTICLE: Tags = Tags(1 << 6);
pub(super) const BEFORE_PERSON: Tags = Tags(1 << 7);
pub(super) const AFTER_PERSON: Tags = Tags(1 << 8);
pub(super) const COMPANY: Tags = Tags(1 << 9);
pub(super) const STREET: Tags = Tags(1 << 10);
/// Ends a street's name, but also means something else.
pub(super) const MAYBE_STREET: Tags = Tags(1 << 11);
pub(super) const STREET_FIRST: Tags = Tags(1 << 12);
pub(super) const UNIT: Tags = Tags(1 << 13);
pub(super) const STATE_CODE: Tags = Tags(1 << 14);
pub(super) const TRAVEL: Tags = Tags(1 << 15);
pub(super) const LANDMARK: Tags = Tags(1 << 16);
/// The first word of a place's name that has several.
pub(super) const PLACE_START: Tags = Tags(1 << 17);
pub(super) const BEFORE_PLACE: Tags = Tags(1 << 18);
pub(super) const GERMAN: Tags = Tags(1 << 19);
/// A proper noun after it is more often a person than a thing.
pub(super) const INVOLVES: Tags = Tags(1 << 20);

const LISTS: [(Tags, &str); 20] = [
    (
        INVOLVES,
        "about against because between contact for from help if inform invite let notify of remind \
         said says since than thank that to when whether while with",
    ),
    (
        GERMAN,
        "auch auf das dem der die ein eine einen für ich ist mein meine mit nicht sie sind und welche wie wir zu",
    ),
    (GIVEN, include_str!("lexicon/given.txt")),
    (FAMILY, include_str!("lexicon/family.txt")),
    (PLACE, include_str!("lexicon/places.txt")),
    (ENGLISH, include_str!("lexicon/english.txt")),
    (Tags(GLUE.0 | ENGLISH.0), include_str!("lexicon/glue.txt")),
    (TITLE, "mr mrs ms miss mx dr prof professor sir dame madam mme mlle herr frau sr sra rev"),
    (PARTICLE, "al bin binti da das de del della den der di dos du el ibn la le ten ter van von y"),
    (
        BEFORE_PERSON,
        "dear hi hello hey thanks regards sincerely cheers named called i'm name attn cc by meet ask \
         tell told met wife husband son daughter brother sister mother father mom dad uncle aunt \
         cousin friend partner colleague boss kid child patient author starring signed greetings morning \
         afternoon evening congratulations best attention applicant borrower buyer candidate client \
         customer defendant employee guest holder owner passenger plaintiff recipient seller sender \
         student tenant witness captain chairman coach director doctor governor judge manager mayor \
         minister nurse officer president senator spokesman spokeswoman teacher therapist",
    ),
    (
        AFTER_PERSON,
        "said says wrote writes asked asks told tells replied who lives lived died married thinks \
         wants likes loves spoke speaks worked spent went came began had graduated agreed called \
         emailed explained feels felt mentioned reported requested",
    ),
    (
        COMPANY,
        "inc llc ltd plc gmbh corp corporation co company group holdings technologies systems labs \
         solutions services software bank capital partners foundation institute university airlines \
         hotel restaurant cafe studio studios media api sdk",
    ),
    (
        STREET,
        "street st avenue ave road rd boulevard blvd lane ln highway hwy parkway pkwy terrace",
    ),
    (
        MAYBE_STREET,
        "drive dr court ct place pl way square sq circle cir crescent close trail row alley plaza \
         loop pike gardens grove walk mews quay wharf parade esplanade route ridge crossing heights \
         hill park point view run path bypass expressway freeway turnpike str strasse straße u utca \
         út tér gate vei terrasse bend bluff bluffs branch bridge brook brooks burg burgs camp canyon \
         causeway cliff cliffs common commons corner corners courts cove coves creek crest crossroad \
         curve dale dam estate estates extension falls ferry field fields flats ford fords forest \
         forge fork forks garden gateway glen glens green greens groves harbor harbors haven hills \
         hollow inlet island islands isle junction knoll knolls lake lakes landing lodge manor manors \
         meadow meadows mill mills motorway mount mountain mountains orchard oval overpass parks \
         parkways pass passage pine pines plain plains points port ports prairie ranch rapids ridges \
         rise river roads shoal shoals shore shores skyway spring springs spur spurs squares station \
         stream streets summit throughway trace track trafficway tunnel underpass vale valley valleys \
         viaduct views village villages ville vista walks ways wells marg chowk",
    ),
    (
        STREET_FIRST,
        "rue avenida avda av calle carrer camino paseo rua travessa praça largo via viale piazza \
         corso vicolo strada chemin allée impasse quai ul ulica aleja jalan plaza pasaje ronda glorieta \
         rambla alameda rodovia piazzale borgo contrada",
    ),
    (UNIT, "apt apartment suite ste unit flat floor box pobox psc"),
    (
        STATE_CODE,
        "al ak az ar ca co ct de dc fl ga hi id il in ia ks ky la me md ma mi mn ms mo mt ne nv nh \
         nj nm ny nc nd oh ok or pa pr ri sc sd tn tx ut vt va wa wv wi wy aa ae ap ab bc mb nb nl \
         ns on qc sk nsw vic qld tas",
    ),
    (
        TRAVEL,
        "live lives lived living born based located moved move moving travel travels travelled \
         traveled travelling traveling fly flying flew flight flights trip arrive arrived arriving \
         go going went drive driving drove ship shipped visit visiting visited staying raised grew \
         relocated originally back home weather come comes coming came \
         commute delivered delivery depart departing headed heading journey relocate relocating \
         relocation return returning shipping vacation",
    ),
    (
        LANDMARK,
        "city town village county province island islands valley beach bay lake river falls springs \
         harbor harbour",
    ),
    (
        BEFORE_PLACE,
        "san santa são saint st fort port mount mt lake cape los las north south east west new",
    ),
];

/// A word is kept as its 64-bit hash alone, which spares a look-up the comparison of texts.
struct Lexicon {
    hasher: RandomState,
    words: HashMap<u64, Tags>,
}

static LEXICON: LazyLock<Lexicon> = LazyLock::new(|| {
    let (hasher, mut words) = (RandomState::default(), HashMap::<u64, Tags>::default());
    let mut tag = |word: &str, tags| {
        let known = words.entry(hasher.hash_one(word.as_bytes())).or_default();
        *known = *known | tags;
    };
    for (tags, list) in LISTS {
        for word in list.split_whitespace() {
            tag(word, tags);
            // The words of a longer name are joined by underscores.
            if let Some((first, _)) = word.split_once('_') {
                tag(first, PLACE_START);
            }
        }
    }
    Lexicon { hasher, words }
});

static ENGLISH_ENDINGS: LazyLock<Endings> = LazyLock::new(|| {
    Endings::new(
        "ing ings tion tions sion ment ments ness ity ities able ible ous ive ful less ical ology \
    ism ized ated ally",
    )
});

/// `word` is in small letters.
#[inline]
pub(super) fn tags(word: &[u8]) -> Tags {
    let Lexicon { hasher, words } = &*LEXICON;
    words.get(&hasher.hash_one(word)).copied().unwrap_or_default()
}

/// Whether a word that no list holds is a form of one that is English, or ends like one.
pub(super) fn looks_english(word: &[u8]) -> bool {
    let english = |stem: &[u8]| stem.len() > 2 && tags(stem).any(ENGLISH);
    let inflected = match word {
        [stem @ .., b'i', b'e', b's'] if english(&[stem, b"y"].concat()) => true,
        [stem @ .., b'e', b's' | b'd' | b'r'] => {
            english(stem) || word.split_last().is_some_and(|(_, stem)| english(stem))
        }
        [stem @ .., b's'] | [stem @ .., b'l', b'y'] | [stem @ .., b'a', b'l'] => english(stem),
        _ => false,
    };
    inflected || word.len() > 5 && ENGLISH_ENDINGS.fit(word)
}

/// Endings of words, filed under their last byte.
pub(super) struct Endings(Vec<Vec<&'static [u8]>>);

impl Endings {
    pub fn new(list: &'static str) -> Self {
        let endings = list.split(' ').map(str::as_bytes);
        let under = |last| endings.clone().filter(|ending| ending.last() == Some(&last)).collect();
        Self((0..=u8::MAX).map(under).collect())
    }

    /// Whether the word is one of the endings with a stem before it.
    pub fn fit(&self, word: &[u8]) -> bool {
        let endings = word.last().and_then(|last| self.0.get(usize::from(*last)));
        let fits = |ending: &&[u8]| word.len() > ending.len() + 1 && word.ends_with(ending);
        endings.is_some_and(|endings| endings.iter().any(fits))
    }
}

impl Tags {
    pub fn any(self, of: Self) -> bool {
        self.0 & of.0 != 0
    }
}

impl BitOr for Tags {
    type Output = Self;

    fn bitor(self, other: Self) -> Self {
        Self(self.0 | other.0)
    }
}
