//! Shell injection: a separator or a substitution, then a command with arguments of a shell's kind.

use std::sync::LazyLock;

use regex::bytes::Regex;

use super::any_of;

/// These count only with an `ARGUMENT` or a `FILE`: "cat videos" is no command.
const COMMANDS: &str = "awk base64 bash busybox cat cd chmod chown cp crontab curl dd del ftp grep \
    killall ln ls mkdir mkfifo mv nc ncat netcat nohup nslookup openssl perl php ping pkill printf \
    ps python python2 python3 rm rmdir rsync scp sed sendmail sh shred socat ssh systemctl tar tee \
    telnet useradd wget xargs xxd zsh";
/// These also start English sentences, which may well go on with a `FILE`.
const WORDS: &str = "dash dig dir echo env eval exec export find head history id kill mail node \
    ruby shutdown tail touch type";
/// These mean nothing else, and tell an attacker where they are.
const PROBES: &str = "whoami uname ifconfig ipconfig netstat printenv systeminfo";
/// These need no argument, but are also words and column names.
const BARE: &str = "id ls pwd env dir ps hostname reboot shutdown poweroff";
const SHELLS: &str = "sh bash zsh dash ksh csh";

/// A flag, a path, a variable, a redirection, a URL or an IP address.
const ARGUMENT: &str = r#"(?: \s* [<>]+ \s* [/~] | [\ \t]+ ['"]? (?: --?[a-zA-Z] | -9 | \+[xs] \b
    | /\w* [/.*?] | [/~*] \s* (?:$|[;&|\#`]) | ~/ | \.\.?/ | \*\. | \$[a-zA-Z{(] | [a-zA-Z]:\\
    | [io]f= | [a-z]+:// | \d+\.\d+\.\d+\.\d ) )"#;
/// A file or a host, perhaps after a mode.
const FILE: &str = r#"[\ \t]+ ['"]? (?: [0-7]{3,4} \s+ \S*[/.] | /\w | [\w/-]* \. [a-z][a-z] )"#;
const SEPARATOR: &str = r"[;|&]";
/// What a value holds before the attack begins: nothing, or one word such as a host or a file name.
const ONE_WORD: &str = r"^\s* [^\s;|&`]* [\ \t]*";
const LEAD_IN: &str = r"[\ \t({]* (?: sudo \s+ )? (?: (?:/usr)? (?:/local)? /s?bin/ )?";
const END: &str = r#"\s* (?: $ | [;&`)\#] | \|\| | ['"] \s* $ )"#;

static RULES: LazyLock<Regex> = LazyLock::new(|| any_of(&rules()));

pub(super) fn rules() -> Vec<String> {
    let [command, word, probe, bare, shell] =
        [COMMANDS, WORDS, PROBES, BARE, SHELLS].map(spellings);
    let run = format!(
        r#"{LEAD_IN} (?: (?: {command} | {word} ) {ARGUMENT} | {command} {FILE}
        | {probe} (?: {END} | {ARGUMENT} | \s*[|>] )
        | sleep \s+ \d+ {END} | echo \s+ (?: ['"] | \S+ \s* [>|] ) | net \s+ (?:user|localgroup) \s+ \S+ [^\n/]* /add
        | (?i: powershell | pwsh | cmd | certutil | bitsadmin | taskkill ) (?:\.exe)? \s+ [-/]\w )"#
    );
    let short = format!(r"{LEAD_IN} (?: {bare} | net \s+ user | (?:echo|rm|touch) \s+ \w+ )");
    vec![
        // Chains. A line break or a bare word counts only right after the value's first word.
        format!(r"{SEPARATOR} {run}"),
        format!(r"{ONE_WORD} [\r\n]+ {run}"),
        format!(r#"{ONE_WORD} (?: ; | \|\|? | && | &\s | [\r\n]+ ) {short} \s* (?: [;|&\#] \s* ['"]? )? $"#),
        format!(r"(?: && | \.[a-z]+ \s* ; ) {LEAD_IN} {bare} {END} | && {LEAD_IN} {command} \ \w"),
        format!(r"{ONE_WORD} >>? \s* (?: ~/ | /(?:etc|dev|home|root|tmp|usr|var)/ )"),
        r"\| \s* (?:send)?mail \s+ \S+ @".to_owned(),
        r"(?: ; | && | \|\| ) \s* (?: (?:/usr)? /s?bin/ [a-z?*] | /\?\?\?/ | \./ \w | /tmp/ \S+ \s* $ | sudo \s+ \w )".to_owned(),
        format!(r"{SEPARATOR} \s* \{{ {command} , [-/]"),
        // Substitution. Backticks inside a sentence are Markdown.
        format!(r"(?: \$ | < ) \( {LEAD_IN} (?: {command} | {word} | {probe} | {bare} | sleep ) [\s)<;|]"),
        format!(r"^\s* (?: [^\s`]* | [^\s`]* [\d.] \w* \s+ ) ` (?: {run} [^`]* `? | {short} ` ) \S* \s* $"),
        r"` (?: whoami | sleep \s+ \d+ ) ` \s* $".to_owned(),
        r"\$ \{? IFS \b".to_owned(),
        // Pipes into an interpreter.
        format!(r"\| {LEAD_IN} (?: {shell} | (?i:iex) ) (?: {END} | \s+ - | [\r\n] )"),
        format!(r"\b (?:curl|wget|base64) \s [^|\n]* \| {LEAD_IN} (?: {shell} | python\d? | perl | ruby | php | node ) \b"),
        // Reverse shells, and commands that are never data.
        r"/dev/(?:tcp|udp)/ \w | \b (?:nc|ncat|netcat) \s [^\n]* -[ec] \s* (?: /bin/ | (?:ba)?sh \b | cmd \b )".to_owned(),
        r#"\b (?: python\d? | perl | ruby | php ) \s+ -\w [^\n]* (?i: socket | fsockopen ) [^\n]* (?: dup2 | /bin/ )"#.to_owned(),
        r"\b socat \s [^\n]* (?i: exec: ) | \b pty\.spawn \( \s* \S /bin/".to_owned(),
        format!(r"^ {LEAD_IN} (?: {shell} \s+ -[ci] | (?i: powershell (?:\.exe)? \s [^\n]* -enc\w* ) ) \s"),
        r#"\b rm \s+ (?: -[\w-]+ \s+ )+ (?: /\*? | ~/? | \* ) (?: $ | [\s;&|'"`)] )"#.to_owned(),
        r"^ \s* (?: sudo \s+ )? (?: rm \s+ -\w*[rR]\w* \s+ [/~] | mkfs\.\w+ \s+ /dev/ | dd \s [^\n]* of=/dev/ )".to_owned(),
        r"\(\) \s* \{ \s* : \s* [;|]".to_owned(),
    ]
}

pub(super) fn found(text: &[u8]) -> bool {
    RULES.is_match(text)
}

/// Any of the words, also with the quoting that a shell drops: `c'a't`, `who\ami`, `who$@ami`.
fn spellings(words: &str) -> String {
    let spell = |word: &str| {
        let letters: Vec<_> = word.chars().map(String::from).collect();
        letters.join(r#"['"\\^$@]*"#)
    };
    let words: Vec<_> = words.split_whitespace().map(spell).collect();
    format!(r#"(?: ['"\\]? (?:{}) ['"]? )"#, words.join("|"))
}
