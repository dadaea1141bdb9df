//! What tokens mean in their context. PRISM settles these cases by looking far ahead, which an LR(1) grammar cannot:
//! whether a letter is an operator or a name, where a bound ends, and where a property without a semicolon ends.

use std::ops::Range;

use super::FUNCTIONS;
use super::token::{Lexeme, Token};
use super::tree::Span;

/// Marks the words of a model whose meaning depends on their neighbours.
pub fn mark_model(text: &str, lexemes: &mut [Lexeme]) {
    use Token::*;
    let mut previous = Semicolon;
    for index in 0..lexemes.len() {
        let starts_item = matches!(previous, Semicolon | ModelType | EndModule | EndRewards | EndInit | EndSystem);
        lexemes[index].token = match lexemes[index].token {
            Init if starts_item => InitBlock,
            Quoted if previous == Rewards => Title,
            Name if starts_item && declares_rate(text, &lexemes[index..]) => Rate,
            token => token,
        };
        previous = lexemes[index].token;
    }
}

/// The statement of a model that holds a position, if the rest can be parsed without it.
pub fn statement_around(lexemes: &[Lexeme], position: usize) -> Option<Range<usize>> {
    use Token::*;
    let precedes_statement = |index: &usize| match lexemes[*index].token {
        Semicolon | ModelType | EndModule | Rewards | Title | EndRewards | EndInit | EndSystem => true,
        _ => *index > 0 && lexemes[index - 1].token == Module,
    };
    let start = (0..position).rfind(precedes_statement).map_or(0, |index| index + 1);
    let last =
        (position..lexemes.len()).find(|&index| matches!(lexemes[index].token, Semicolon | EndModule | EndRewards))?;
    let statement = start..last + usize::from(lexemes[last].token == Semicolon);
    let opens_block = |lexeme: &Lexeme| matches!(lexeme.token, Module | Rewards | InitBlock | System);
    let is_misplaced = start == position && starts_declaration(lexemes[position].token);
    (!statement.is_empty() && !is_misplaced && !lexemes[statement.clone()].iter().any(opens_block)).then_some(statement)
}

fn declares_rate(text: &str, lexemes: &[Lexeme]) -> bool {
    matches!(lexemes, [word, name, after, ..] if matches!(&text[word.span.range()], "rate" | "prob")
        && name.token == Token::Name
        && matches!(after.token, Token::Eq | Token::Semicolon))
}

/// Cuts a property file into its properties and declarations, with operators marked and gaps put in.
pub fn split_properties(text: &str, lexemes: &[Lexeme]) -> Vec<Vec<Lexeme>> {
    let mut splitter =
        Splitter { text, items: Vec::new(), item: Vec::new(), open: Vec::new(), in_bound: false, after_operand: false };
    for index in 0..lexemes.len() {
        splitter.take(&lexemes[index..]);
    }
    splitter.end_item();
    splitter.items
}

struct Splitter<'a> {
    text: &'a str,
    items: Vec<Vec<Lexeme>>,
    item: Vec<Lexeme>,
    open: Vec<Bracket>,
    /// Whether a bound such as `<=T` has begun, within the innermost bracket, and its operand has not.
    in_bound: bool,
    after_operand: bool,
}

struct Bracket {
    was_in_bound: bool,
    closes_operand: bool,
}

impl Splitter<'_> {
    /// Takes the first lexeme of `rest`.
    fn take(&mut self, rest: &[Lexeme]) {
        use Token::*;
        let span = rest[0].span;
        let token = self.classify(rest);
        let in_declaration = self.item.first().is_some_and(|first| starts_declaration(first.token));
        if token == Semicolon {
            if in_declaration {
                self.item.push(rest[0]);
            }
            return self.end_item();
        }
        if starts_declaration(token) && (self.after_operand || self.starts_line(span)) {
            self.end_item();
        } else if self.after_operand && token.starts_operand() && !self.is_call(token, span) {
            // Inside brackets, two operands in a row are an error. A new line is then likely to be a new property.
            let is_named = token == Quoted && rest.get(1).is_some_and(|next| next.token == Colon);
            if std::mem::take(&mut self.in_bound) {
                self.item.push(Lexeme { token: Gap, span });
            } else if self.open.is_empty() || (self.starts_line(span) && (token == Operator || is_named)) {
                self.end_item();
            }
        }
        let after_temporal = self.previous(0).is_some_and(Token::is_temporal);
        self.in_bound |= after_temporal && (token.is_order() || matches!(token, Eq | OpenBrace));
        self.after_operand = token.is_atom();
        match token {
            OpenParen | OpenSquare | OpenBrace => {
                let closes_operand = token == OpenParen || (token == OpenSquare && !after_temporal);
                self.open.push(Bracket { was_in_bound: std::mem::take(&mut self.in_bound), closes_operand });
            }
            CloseParen | CloseSquare | CloseBrace => {
                let bracket = self.open.pop().unwrap_or(Bracket { was_in_bound: false, closes_operand: true });
                (self.in_bound, self.after_operand) = (bracket.was_in_bound, bracket.closes_operand);
            }
            _ => {}
        }
        self.item.push(Lexeme { token, span });
    }

    fn end_item(&mut self) {
        if !self.item.is_empty() {
            self.items.push(std::mem::take(&mut self.item));
        }
        self.open.clear();
        (self.in_bound, self.after_operand) = (false, false);
    }

    fn previous(&self, back: usize) -> Option<Token> {
        self.item.iter().rev().nth(back).map(|lexeme| lexeme.token)
    }

    fn previous_text(&self, back: usize) -> &str {
        self.item.iter().rev().nth(back).map_or("", |lexeme| &self.text[lexeme.span.range()])
    }

    fn starts_line(&self, span: Span) -> bool {
        self.item.last().is_none_or(|last| self.text[last.span.end as usize..span.start as usize].contains('\n'))
    }

    /// `F<=T (x=1)` has no call in it, and `F<=floor(T) x=1` has one.
    fn is_call(&self, token: Token, span: Span) -> bool {
        let may_end_here = self.in_bound || (self.open.is_empty() && self.starts_line(span));
        token == Token::OpenParen
            && self.previous(0) == Some(Token::Name)
            && (!may_end_here || FUNCTIONS.contains(&self.previous_text(0)))
    }

    fn classify(&self, rest: &[Lexeme]) -> Token {
        use Token::*;
        let next = rest.get(1).map_or(Semicolon, |lexeme| lexeme.token);
        match rest[0].token {
            Plus | And | Or if self.previous(0) == Some(OpenParen) && self.previous_text(1) == "filter" => return Name,
            Name => {}
            token => return token,
        }
        let is_infix = self.after_operand && !self.in_bound;
        let operand_follows = next.starts_operand() || next == Minus;
        let bound_follows = next.is_order() || matches!(next, Eq | OpenSquare | OpenBrace | Caret);
        let in_arithmetic = self.previous(0).is_some_and(|token| token.is_order() || token.is_arithmetic());
        match &self.text[rest[0].span.range()] {
            "U" if is_infix => Until,
            "W" if is_infix => WeakUntil,
            "R" if is_infix && !self.open.is_empty() && !self.asks(&rest[1..]) && next != OpenBrace => Release,
            "X" if operand_follows && !in_arithmetic => Next,
            "F" if (operand_follows || bound_follows) && !in_arithmetic => Finally,
            "G" if (operand_follows || bound_follows) && !in_arithmetic => Globally,
            "E" | "A" if next == OpenSquare && !in_arithmetic => Quantifier,
            "rate" | "prob" if self.open.is_empty() && declares_rate(self.text, rest) => Rate,
            word => match operator_letters(word) {
                Some("R") if next == OpenBrace => Operator,
                Some(_) if self.asks(&rest[1..]) || has_threshold(&rest[1..]) => Operator,
                _ => Name,
            },
        }
    }

    /// Whether `=?` comes next, perhaps after `min` or `max`.
    fn asks(&self, rest: &[Lexeme]) -> bool {
        let has_goal = rest.first().is_some_and(|first| matches!(&self.text[first.span.range()], "min" | "max"));
        matches!(&rest[usize::from(has_goal)..], [a, b, ..] if (a.token, b.token) == (Token::Eq, Token::Question))
    }
}

pub fn starts_declaration(token: Token) -> bool {
    matches!(token, Token::Const | Token::Rate | Token::Label | Token::Formula)
}

/// The `P` of `P`, `Pmin` or `Pmaxmin`, and likewise for the other operators.
pub fn operator_letters(word: &str) -> Option<&'static str> {
    let is_goal = |suffix| matches!(suffix, "" | "min" | "max" | "minmin" | "minmax" | "maxmin" | "maxmax");
    ["P", "R", "S", "T", "LRA"].into_iter().find(|letters| word.strip_prefix(letters).is_some_and(is_goal))
}

/// Whether a comparison, a number and `[` come next.
fn has_threshold(rest: &[Lexeme]) -> bool {
    const LONGEST: usize = 256;
    let mut tokens = rest.iter().take(LONGEST).map(|lexeme| lexeme.token);
    if !tokens.next().is_some_and(Token::is_order) {
        return false;
    }
    let (mut depth, mut after_operand) = (0, false);
    for token in tokens {
        match token {
            Token::OpenSquare => return depth == 0,
            Token::OpenParen => depth += 1,
            Token::CloseParen if depth > 0 => depth -= 1,
            _ if depth > 0 || token.is_arithmetic() || (token.is_atom() && !after_operand) => {}
            _ => return false,
        }
        after_operand = token.is_atom() || token == Token::CloseParen;
    }
    false
}
