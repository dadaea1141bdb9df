//! Text to syntax trees.

mod context;
mod decode;
mod explain;
mod suggest;
mod token;
pub mod tree;

lalrpop_util::lalrpop_mod!(
    #[allow(clippy::all, clippy::pedantic)]
    prism
);

use std::sync::Arc;

use lalrpop_util::ParseError;

pub use self::context::operator_letters;
pub use self::decode::decode;
use self::explain::Failure;
use self::token::{Lexeme, Token};
use self::tree::{Definition, ModelSyntax, NodeId, Span, Tree};
use crate::error::{Error, Result, Source};

/// A run stops looking for errors once it has this many.
pub const MOST_ERRORS: usize = 20;
const MOST_BYTES: usize = 64 << 20;
/// Each failed property holds its source line, which takes a pass over the file to find.
const MOST_BROKEN_PROPERTIES: usize = 200;

pub const FUNCTIONS: [&str; 9] = ["min", "max", "floor", "ceil", "round", "pow", "mod", "log", "func"];

type SyntaxError = ParseError<u32, Token, ()>;

/// What the grammar gives, by the marker that its input starts with.
enum Fragment {
    Model(Box<ModelSyntax>),
    Definition(Definition),
    Expression(NodeId),
}

pub struct PropertySyntax {
    pub name: Option<Span>,
    /// Without the name.
    pub span: Span,
    /// The text on one line, without comments.
    pub text: String,
    pub root: Result<NodeId>,
}

pub struct PropertiesSyntax {
    pub tree: Tree,
    pub definitions: Vec<Definition>,
    pub properties: Vec<PropertySyntax>,
}

pub fn parse_model(source: Arc<Source>) -> Result<(Tree, ModelSyntax)> {
    let mut lexemes = tokenize(&source)?;
    context::mark_model(&source.text, &mut lexemes);
    let mut tree = Tree::new(source);
    if !lexemes.iter().any(|lexeme| matches!(lexeme.token, Token::Module | Token::EndModule | Token::ModelType))
        && let Some(query) = context::split_properties(&tree.source.text, &lexemes).concat().into_iter().find(is_query)
    {
        let error = tree.error(query.span, "this is a property file, where a model was expected");
        return Err(error.with_help("are the files swapped? The model comes first, then its properties"));
    }
    // LALRPOP's own recovery takes quadratic time on deep nesting. Parsing again without the broken statement is linear.
    let mut errors = Vec::new();
    while errors.len() < MOST_ERRORS {
        let error = match run_parser(&mut tree, Token::ModelMarker, &lexemes) {
            Ok(Fragment::Model(model)) if errors.is_empty() => return Ok((tree, *model)),
            Ok(_) => break,
            Err(error) => error,
        };
        let failure = Failure::new(&tree, &lexemes, &error);
        if let Some(refusal) = failure.unsupported() {
            return Err(refusal);
        }
        let statement = context::statement_around(&lexemes, failure.position());
        // After a first error, a block that looks broken is most likely its echo.
        if statement.is_some() || errors.is_empty() {
            errors.push(failure.explain());
        }
        let Some(statement) = statement else { break };
        lexemes.drain(statement);
        tree = Tree::new(tree.source);
    }
    Err(Error::all(errors).expect_err("a parse that fails has an error"))
}

fn is_query(lexeme: &Lexeme) -> bool {
    matches!(lexeme.token, Token::Operator | Token::Quantifier)
}

/// A syntax error in a property stays with that property; one in a declaration fails the file.
pub fn parse_properties(source: Arc<Source>) -> Result<PropertiesSyntax> {
    let lexemes = tokenize(&source)?;
    let mut tree = Tree::new(source.clone());
    if let Some(end) = lexemes.iter().find(|lexeme| lexeme.token == Token::EndModule) {
        let start = lexemes.iter().find(|lexeme| lexeme.token == Token::Module).unwrap_or(end);
        let error = tree.error(start.span, "this is a model, where properties were expected");
        return Err(error.with_help("are the files swapped? The model comes first, then its properties"));
    }
    let (mut definitions, mut properties, mut errors) = (Vec::new(), Vec::<PropertySyntax>::new(), Vec::new());
    let mut broken = 0;
    for item in context::split_properties(&source.text, &lexemes) {
        if context::starts_declaration(item[0].token) {
            match parse(&mut tree, Token::DeclarationMarker, &item) {
                Ok(Fragment::Definition(definition)) => definitions.push(definition),
                Ok(_) => unreachable!("the marker selects a declaration"),
                Err(error) => errors.push(error),
            }
        } else {
            let property = parse_property(&mut tree, &item);
            broken += usize::from(property.root.is_err());
            properties.push(property);
        }
        if errors.len() >= MOST_ERRORS || broken >= MOST_BROKEN_PROPERTIES {
            errors.extend(properties.drain(..).filter_map(|property| property.root.err()));
            break;
        }
    }
    Error::all(errors)?;
    Ok(PropertiesSyntax { tree, definitions, properties })
}

fn parse_property(tree: &mut Tree, item: &[Lexeme]) -> PropertySyntax {
    let (name, body) = match item {
        [name, colon, _, ..] if (name.token, colon.token) == (Token::Quoted, Token::Colon) => {
            (Some(Span { start: name.span.start + 1, end: name.span.end - 1 }), &item[2..])
        }
        _ => (None, item),
    };
    let span = Span { start: body[0].span.start, end: body[body.len() - 1].span.end };
    let (mut text, mut end) = (String::new(), span.start);
    for lexeme in body.iter().filter(|lexeme| lexeme.token != Token::Gap) {
        text.extend((lexeme.span.start > end).then_some(' '));
        text.push_str(tree.text(lexeme.span));
        end = lexeme.span.end;
    }
    let root = parse(tree, Token::PropertyMarker, body).map(|fragment| match fragment {
        Fragment::Expression(root) => root,
        _ => unreachable!("the marker selects an expression"),
    });
    PropertySyntax { name, span, text, root }
}

fn tokenize(source: &Source) -> Result<Vec<Lexeme>> {
    if source.text.len() > MOST_BYTES {
        return Err(Error::invalid(format!("{} is larger than the limit of {} MB", source.name, MOST_BYTES >> 20)));
    }
    Ok(token::tokenize(&source.text))
}

fn parse(tree: &mut Tree, marker: Token, lexemes: &[Lexeme]) -> Result<Fragment> {
    run_parser(tree, marker, lexemes).map_err(|error| {
        let failure = Failure::new(tree, lexemes, &error);
        failure.unsupported().unwrap_or_else(|| failure.explain())
    })
}

fn run_parser(tree: &mut Tree, marker: Token, lexemes: &[Lexeme]) -> Result<Fragment, SyntaxError> {
    let tokens = lexemes.iter().map(|lexeme| (lexeme.span.start, lexeme.token, lexeme.span.end));
    prism::StartParser::new().parse(tree, std::iter::once((0, marker, 0)).chain(tokens))
}
