//! Text to tokens, without regard to context.

use logos::Logos;

use super::tree::Span;

#[derive(Clone, Copy, Debug, PartialEq, Eq, Logos)]
#[logos(skip r"[\s\u{FEFF}\u{200B}]+")]
#[logos(skip(r"//[^\n\r]*", allow_greedy = true))]
#[rustfmt::skip]
pub enum Token {
    #[regex("[A-Za-z_][A-Za-z0-9_]*")] Name,
    #[regex("[A-Za-z_][A-Za-z0-9_]*'")] Primed,
    #[regex(r#""[^"\n\r;\[\]]+""#)] Quoted,
    #[regex("[0-9]+")] Integer,
    #[regex(r"[0-9]*\.[0-9]+([eE][+-]?[0-9]+)?|[0-9]+[eE][+-]?[0-9]+")] Decimal,

    #[token("dtmc")] #[token("probabilistic")]
    #[token("ctmc")] #[token("stochastic")]
    #[token("mdp")] #[token("nondeterministic")] ModelType,
    #[token("const")] Const,
    #[token("int")] Int,
    #[token("double")] Double,
    #[token("bool")] Bool,
    #[token("global")] Global,
    #[token("formula")] Formula,
    #[token("label")] Label,
    #[token("module")] Module,
    #[token("endmodule")] EndModule,
    #[token("rewards")] Rewards,
    #[token("endrewards")] EndRewards,
    #[token("init")] Init,
    #[token("endinit")] EndInit,
    #[token("system")] System,
    #[token("endsystem")] EndSystem,
    #[token("true")] True,
    #[token("false")] False,

    #[token("(")] OpenParen,
    #[token(")")] CloseParen,
    #[token("[")] OpenSquare,
    #[token("]")] CloseSquare,
    #[token("{")] OpenBrace,
    #[token("}")] CloseBrace,
    #[token(";")] Semicolon,
    #[token(":")] Colon,
    #[token(",")] Comma,
    #[token("..")] Dots,
    #[token("->")] Arrow,
    #[token("?")] Question,
    #[token("=>")] Implies,
    #[token("<=>")] Iff,
    #[token("|")] Or,
    #[token("||")] Parallel,
    #[token("|||")] Interleave,
    #[token("&")] And,
    #[token("!")] Not,
    #[token("=")] Eq,
    #[token("!=")] Ne,
    #[token("<")] Lt,
    #[token("<=")] Le,
    #[token(">")] Gt,
    #[token(">=")] Ge,
    #[token("+")] Plus,
    #[token("-")] Minus,
    #[token("*")] Times,
    #[token("/")] Slash,
    #[token("^")] Caret,

    /// A character that starts no token. The parser stops at it, as at any token out of place.
    Invalid,

    // The rest come from the context.
    ModelMarker, PropertyMarker, DeclarationMarker,
    /// `rate` or `prob`, declaring a constant.
    Rate,
    /// The `init` that `endinit` closes.
    InitBlock,
    /// The name of a reward structure, where it is declared.
    Title,
    /// `P`, `Rmax`, `LRA` and their like.
    Operator,
    /// `E` or `A`.
    Quantifier,
    Next, Finally, Globally, Until, WeakUntil, Release,
    /// The empty place between a bound and its operand.
    Gap,
}

#[derive(Clone, Copy, Debug)]
pub struct Lexeme {
    pub token: Token,
    pub span: Span,
}

impl Token {
    pub fn is_order(self) -> bool {
        matches!(self, Self::Lt | Self::Le | Self::Gt | Self::Ge)
    }

    pub fn is_arithmetic(self) -> bool {
        matches!(self, Self::Plus | Self::Minus | Self::Times | Self::Slash | Self::Caret)
    }

    pub fn is_temporal(self) -> bool {
        self.is_temporal_prefix() || matches!(self, Self::Until | Self::WeakUntil | Self::Release)
    }

    pub fn is_temporal_prefix(self) -> bool {
        matches!(self, Self::Next | Self::Finally | Self::Globally)
    }

    /// Whether the token is an operand by itself.
    pub fn is_atom(self) -> bool {
        matches!(self, Self::Name | Self::Quoted | Self::Integer | Self::Decimal | Self::True | Self::False)
    }

    /// Whether the token can start an operand and cannot go on from one, which leaves `-` out.
    pub fn starts_operand(self) -> bool {
        self.is_atom()
            || self.is_temporal_prefix()
            || matches!(self, Self::OpenParen | Self::Not | Self::Operator | Self::Quantifier)
    }
}

/// The text must be shorter than 4 GB.
pub fn tokenize(text: &str) -> Vec<Lexeme> {
    let lexeme = |(token, range): (Result<Token, ()>, std::ops::Range<usize>)| {
        let end = text.ceil_char_boundary(range.end);
        Lexeme { token: token.unwrap_or(Token::Invalid), span: Span { start: range.start as u32, end: end as u32 } }
    };
    Token::lexer(text).spanned().map(lexeme).collect()
}
