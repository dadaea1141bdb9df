//! The parser's errors, in the user's words.

use lalrpop_util::ParseError;

use super::SyntaxError;
use super::context::operator_letters;
use super::suggest::closest;
use super::token::{Lexeme, Token};
use super::tree::{Span, Tree};
use crate::error::Error;

/// The place at which the parser stopped.
pub struct Failure<'a> {
    tree: &'a Tree,
    before: &'a [Lexeme],
    /// Empty at the end of the text.
    rest: &'a [Lexeme],
    /// Terminals, as the grammar names them.
    expected: Vec<&'a str>,
}

impl<'a> Failure<'a> {
    pub fn new(tree: &'a Tree, lexemes: &'a [Lexeme], error: &'a SyntaxError) -> Self {
        let (position, expected) = match error {
            ParseError::UnrecognizedToken { token: (start, ..), expected } => (*start, &expected[..]),
            ParseError::UnrecognizedEof { expected, .. } => (u32::MAX, &expected[..]),
            ParseError::ExtraToken { token: (start, ..) } => (*start, &[][..]),
            ParseError::InvalidToken { .. } | ParseError::User { .. } => (u32::MAX, &[][..]),
        };
        let (before, rest) = lexemes.split_at(lexemes.partition_point(|lexeme| lexeme.span.start < position));
        Self { tree, before, rest, expected: expected.iter().map(|terminal| terminal.trim_matches('"')).collect() }
    }

    /// Among the lexemes.
    pub fn position(&self) -> usize {
        self.before.len()
    }

    fn expects(&self, terminal: &str) -> bool {
        self.expected.contains(&terminal)
    }

    fn word(&self, lexeme: Option<&Lexeme>) -> (Option<Token>, &'a str) {
        (lexeme.map(|lexeme| lexeme.token), lexeme.map_or("", |lexeme| self.tree.text(lexeme.span)))
    }

    /// The refusal, if the text is of a kind of model or query that has other syntax.
    pub fn unsupported(&self) -> Option<Error> {
        let ((_, previous), (_, found)) = (self.word(self.before.last()), self.word(self.rest.first()));
        let kind = match (previous, found) {
            (":", "clock") | ("invariant", _) => "probabilistic timed automata (PTAs)",
            ("->" | "+", "[") if !self.expects(";") && self.rest.iter().take(64).any(|l| l.token == Token::Comma) => {
                "interval models"
            }
            (_, "<") if self.word(self.rest.get(1)).1 == "<" => "games",
            _ if !self.expects("module") => return None,
            (_, "pta" | "popta") => "probabilistic timed automata (PTAs)",
            (_, "pomdp" | "observables" | "observable") => "partially observable models (POMDPs)",
            (_, "smg" | "csg" | "tsg" | "tptg" | "player") => "games",
            (_, "idtmc" | "imdp" | "ipomdp") => "interval models",
            (_, "ma" | "ctmdp") => "Markov automata and CTMDPs",
            (_, "lts") => "labelled transition systems",
            _ => return None,
        };
        let error = self.tree.unsupported(self.rest.first()?.span, &format!("{kind} are not supported"));
        Some(error.with_help("Refract checks DTMCs, CTMCs and MDPs"))
    }

    pub fn explain(&self) -> Error {
        // The parser stops at `x` in `x’`, one token before the cause.
        if let Some(invalid) = self.rest.iter().take(2).find(|lexeme| lexeme.token == Token::Invalid) {
            return self.invalid_character(invalid.span);
        }
        let last = self.before.last().map_or(Span { start: 0, end: 0 }, |lexeme| lexeme.span);
        let error = match self.rest.first() {
            _ if self.expected == [":"] && closest(self.tree.text(last), ["endmodule"]).is_some() => {
                return self.tree.error(last, "expected `endmodule` here");
            }
            Some(found) if !self.expects(";") || !self.is_on_later_line(found.span) => {
                let text: String = self.tree.text(found.span).chars().take(40).collect();
                self.tree.error(found.span, format!("expected {}, found `{text}`", self.expectation()))
            }
            _ if self.expects(";") => self.tree.error(last, "expected `;` after this"),
            _ => self.tree.error(last, format!("expected {} after this", self.expectation())),
        };
        match self.hint() {
            Some(hint) => error.with_help(hint),
            None => error,
        }
    }

    fn is_on_later_line(&self, span: Span) -> bool {
        let start = self.before.last().map_or(0, |lexeme| lexeme.span.end).min(span.start);
        self.tree.text(Span { start, end: span.start }).contains('\n')
    }

    fn expectation(&self) -> String {
        const OPERATORS: &str = "? => <=> | & = != < <= > >= + - * / ^ U W R ( {";
        if self.expects("module") {
            return "a declaration, such as `const` or `module`".into();
        }
        if self.expects("endmodule") && self.expects("[") {
            return "a variable, a command or `endmodule`".into();
        }
        if self.expects("endrewards") {
            return "a reward or `endrewards`".into();
        }
        if self.expects("integer") {
            return "an expression".into();
        }
        let after_operand = self.expects("*") || self.expects("U") || (self.expects("{") && self.expects("]"));
        let describe = |terminal: &&str| match *terminal {
            "name" => "a name".into(),
            "primed" => "a primed variable, such as `x'`".into(),
            "quoted" => "a name in double quotes".into(),
            "gap" => "a formula to follow the bound".into(),
            symbol => format!("`{symbol}`"),
        };
        let mut choices: Vec<String> = self
            .expected
            .iter()
            .filter(|terminal| !after_operand || !OPERATORS.split(' ').any(|operator| operator == **terminal))
            .map(describe)
            .collect();
        choices.extend(after_operand.then(|| "an operator".into()));
        match choices.split_last() {
            None => "the end".into(),
            Some((only, [])) => only.clone(),
            Some((last, others)) => format!("{} or {last}", others.join(", ")),
        }
    }

    fn hint(&self) -> Option<String> {
        use Token::*;
        const KEYWORDS: &str = "dtmc ctmc mdp const global formula label module endmodule rewards endinit system";
        const PLUS_IN_UPDATE: &str = "`&` joins assignments, as in `(x'=1) & (y'=2)`; `+` separates updates, and then each \
                                      needs a weight: `0.5:(x'=0) + 0.5:(x'=1)`";
        let ((previous, _), (found, found_text)) = (self.word(self.before.last()), self.word(self.rest.first()));
        let asks = |lexeme: &Lexeme| operator_letters(self.tree.text(lexeme.span)).is_some();
        let hint = match (previous, found) {
            (Some(Eq), Some(Eq)) => "equality is written `=`",
            (Some(And), Some(And)) => "\"and\" is written `&`",
            (_, Some(Parallel)) if self.expects("U") => {
                "\"or\" is written `|`; conditional probabilities are not supported"
            }
            (_, Some(Parallel)) => "\"or\" is written `|`",
            (Some(Lt), Some(Gt)) => "\"not equal\" is written `!=`",
            (_, Some(Slash)) | (Some(Slash), Some(Times)) if self.starts_block_comment() => "the only comment is `//`",
            (Some(Integer), Some(Comma)) if self.word(self.rest.get(1)).0 == Some(Integer) && self.expects(":") => {
                "a decimal number is written with a point"
            }
            (Some(Colon), Some(Double)) => "a variable is a `bool`, an `int` or a range such as `[0..5]`",
            (Some(CloseParen), Some(Plus)) => PLUS_IN_UPDATE,
            (Some(OpenParen), Some(Primed))
                if self.before.iter().rev().nth(1).is_some_and(|before| before.token == Plus) =>
            {
                PLUS_IN_UPDATE
            }
            (_, Some(Primed)) => "an assignment stands in parentheses, after `->` or a weight: `(x'=1) & (y'=2)`",
            (_, Some(Not)) if self.expects("integer") => "put the negation in parentheses",
            (_, Some(token)) if token.is_temporal() => "temporal formulas combine in parentheses: `(F a) & (G b)`",
            (_, Some(OpenSquare | Question)) if self.before.iter().take(1).any(|l| l.token == Name && asks(l)) => {
                "a query has the form `P=? [ … ]` or `P>=0.5 [ … ]`"
            }
            (_, Some(Module | Rewards | Label | Formula | Const) | None) if self.expects("endmodule") => {
                "`endmodule` is missing"
            }
            _ if self.expects("name") && found != Some(Name) && found_text.starts_with(char::is_alphabetic) => {
                return Some(format!("`{found_text}` is a keyword"));
            }
            (_, Some(Name)) if self.expects("module") || self.expects("endinit") => {
                return closest(found_text, KEYWORDS.split(' ')).map(|word| format!("did you mean `{word}`?"));
            }
            _ => return None,
        };
        Some(hint.into())
    }

    fn starts_block_comment(&self) -> bool {
        let at = |lexeme: &Lexeme| self.tree.source.text[lexeme.span.start as usize..].starts_with("/*");
        self.before.last().is_some_and(at) || self.rest.first().is_some_and(at)
    }

    fn invalid_character(&self, span: Span) -> Error {
        let character = self.tree.text(span).chars().next().unwrap_or_default();
        let span = Span { start: span.start, end: span.start + character.len_utf8() as u32 };
        let code = format!("U+{:04X}", u32::from(character));
        if let Some((name, plain)) = look_alike(character) {
            let error = self.tree.error(span, format!("`{character}` is {name} ({code})"));
            return error.with_help(format!("write `{plain}` instead"));
        }
        let (message, help) = match character {
            '"' => ("this quote is not closed around a name".into(), "a label is written `\"name\"`"),
            '\'' => ("unexpected `'`".into(), "a prime follows its variable directly, and names take double quotes"),
            '%' => ("unexpected `%`".into(), "a remainder is written `mod(a, n)`, and a comment starts with `//`"),
            '#' => ("unexpected `#`".into(), "a comment starts with `//`"),
            '.' => ("unexpected `.`".into(), "a point needs a digit after it, and a range has two: `[0..5]`"),
            _ if character.is_control() => (format!("unexpected control character {code}"), "is this a text file?"),
            _ if character.is_ascii() => return self.tree.error(span, format!("unexpected `{character}`")),
            _ => (format!("unexpected character `{character}` ({code})"), "outside comments, only ASCII is allowed"),
        };
        self.tree.error(span, message).with_help(help)
    }
}

/// What word processors and PDF files put in place of ASCII.
fn look_alike(character: char) -> Option<(&'static str, String)> {
    let (name, plain) = match character {
        '“' | '”' | '„' | '‟' | '″' | '«' | '»' => ("a curly quote", "\""),
        '‘' | '’' | '‚' | '‛' => ("a curly quote", "'"),
        '′' | '´' | 'ʹ' => ("a typographic prime", "'"),
        '‐' | '‑' | '‒' | '–' | '—' => ("a dash", "-"),
        '−' => ("a typographic minus sign", "-"),
        '×' | '·' | '∗' | '⋅' => ("a multiplication sign", "*"),
        '÷' | '∕' | '⁄' => ("a division sign", "/"),
        '…' => ("an ellipsis", ".."),
        '→' | '⟶' => ("an arrow", "->"),
        '⇒' | '⟹' => ("an arrow", "=>"),
        '⇔' | '⟺' => ("an arrow", "<=>"),
        '≤' | '⩽' => ("a mathematical sign", "<="),
        '≥' | '⩾' => ("a mathematical sign", ">="),
        '≠' => ("a mathematical sign", "!="),
        '∧' => ("a mathematical sign", "&"),
        '∨' | '∣' => ("a mathematical sign", "|"),
        '¬' => ("a mathematical sign", "!"),
        'ﬀ' => ("a ligature", "ff"),
        'ﬁ' => ("a ligature", "fi"),
        'ﬂ' => ("a ligature", "fl"),
        '\u{37E}' => ("a Greek question mark", ";"),
        '！'..='～' => {
            return Some(("a full-width character", char::from_u32(u32::from(character) - 0xFEE0)?.into()));
        }
        _ => return None,
    };
    Some((name, plain.into()))
}
