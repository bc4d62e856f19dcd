//! A formula's text as a tree.
//!
//! From the loosest to the tightest: `or`, `and`, `not`, comparisons, `+ -`, `* / %`, a sign, `^`.

use nom::branch::alt;
use nom::bytes::complete::{tag, take_till, take_while1};
use nom::character::complete::{char, digit1, one_of};
use nom::combinator::{opt, recognize, verify};
use nom::sequence::delimited;
use nom::{IResult, Parser};

use super::Mistake;
use crate::signal::time::parse_duration;

/// Each level of the tree takes some of the stack.
const DEEPEST: usize = 200;

#[derive(Debug)]
pub struct SyntaxNode<'a> {
    /// The name, the number or the operator.
    pub text: &'a str,
    pub form: NodeKind<'a>,
    depth: usize,
}

#[derive(Debug)]
pub enum NodeKind<'a> {
    Number(f64),
    Name,
    /// Of a function, or of an operator by the first of its spellings.
    Call(&'a str, Vec<SyntaxNode<'a>>),
    List(Vec<SyntaxNode<'a>>),
}

/// No function can have this name.
pub const NEGATE: &str = "0 -";
const COMPARISONS: [&str; 6] = ["<=", ">=", "==", "!=", "<", ">"];
/// For each level, the spellings of its operators and what they stand for.
const LEVELS: [&[(&str, &str)]; 5] = [
    &[("or", "or"), ("||", "or")],
    &[("and", "and"), ("&&", "and")],
    &[
        ("<=", "<="),
        (">=", ">="),
        ("==", "=="),
        ("!=", "!="),
        ("<", "<"),
        (">", ">"),
    ],
    &[("+", "+"), ("-", "-"), ("−", "-"), ("–", "-")],
    &[("*", "*"), ("/", "/"), ("%", "mod")],
];
const COMPARING: usize = 2;

type ParseResult<'a> = Result<SyntaxNode<'a>, Mistake<'a>>;

pub fn parse(text: &str) -> ParseResult<'_> {
    let mut reader = FormulaParser {
        rest: text.trim_start(),
        nesting: 0,
    };
    let root = reader.operation(0)?;
    if reader.rest.is_empty() {
        return Ok(root);
    }
    let remedy = match reader.rest.chars().next() {
        Some('=') => "to compare, write ==",
        Some(',') => "write numbers with a decimal point",
        Some(')') => "this bracket closes nothing",
        _ => "put an operator between two values, as in 2 * x",
    };
    Err(reader.expected("an operator").help(remedy))
}

struct FormulaParser<'a> {
    rest: &'a str,
    nesting: usize,
}

impl<'a> FormulaParser<'a> {
    fn take(
        &mut self,
        mut token: impl Parser<&'a str, Output = &'a str, Error = nom::error::Error<&'a str>>,
    ) -> Option<&'a str> {
        let (rest, taken) = token.parse(self.rest).ok()?;
        self.rest = rest.trim_start();
        Some(taken)
    }

    fn take_symbol(&mut self, symbol: &str) -> Option<&'a str> {
        if symbol.starts_with(char::is_alphabetic) {
            self.take(verify(word, |word: &str| word == symbol))
        } else {
            self.take(tag(symbol))
        }
    }

    fn expected(&self, what: &str) -> Mistake<'a> {
        let length = self.rest.chars().next().map_or(0, char::len_utf8);
        match word(self.rest).map_or(&self.rest[..length], |(_, word)| word) {
            "" => Mistake::new(
                self.rest,
                format!("the formula ends where {what} should come"),
            ),
            found => Mistake::new(found, format!("expected {what}, and found `{found}`")),
        }
    }

    fn operation(&mut self, level: usize) -> ParseResult<'a> {
        let Some(operators) = LEVELS.get(level) else {
            return self.signed();
        };
        if level == COMPARING
            && let Some(text) = self.take_symbol("not").or_else(|| self.take_symbol("!"))
        {
            let operand = self.nested(text, |reader| reader.operation(level))?;
            return SyntaxNode::call(text, "not", vec![operand]);
        }
        let (mut left, mut is_first) = (self.operation(level + 1)?, true);
        while let Some((text, name)) = operators
            .iter()
            .find_map(|(symbol, name)| Some((self.take_symbol(symbol)?, *name)))
        {
            if level == COMPARING && !is_first {
                return Err(Mistake::new(text, "comparisons cannot be chained")
                    .help("write a < b and b < c"));
            }
            left = SyntaxNode::call(text, name, vec![left, self.operation(level + 1)?])?;
            is_first = false;
        }
        Ok(left)
    }

    fn signed(&mut self) -> ParseResult<'a> {
        if let Some(sign) = self.take(recognize(one_of("+-−–"))) {
            let operand = self.nested(sign, Self::signed)?;
            return match operand.form {
                _ if sign == "+" => Ok(operand),
                NodeKind::Number(number) => {
                    SyntaxNode::new(operand.text, NodeKind::Number(-number))
                }
                _ => SyntaxNode::call(sign, NEGATE, vec![operand]),
            };
        }
        let base = self.value()?;
        match self.take(alt((tag("^"), tag("**")))) {
            Some(text) => {
                SyntaxNode::call(text, "pow", vec![base, self.nested(text, Self::signed)?])
            }
            None => Ok(base),
        }
    }

    fn value(&mut self) -> ParseResult<'a> {
        if let Some(open) = self.take_symbol("(") {
            let inside = self.nested(open, |reader| reader.operation(0))?;
            return self.close(open, ")").map(|()| inside);
        }
        if let Some(open) = self.take_symbol("[") {
            return SyntaxNode::new(open, NodeKind::List(self.items(open, "]")?));
        }
        if let Some(text) = self.take(recognize((number, opt(word)))) {
            let seconds = || Some(parse_duration(text).ok()?.as_secs_f64());
            let value = text
                .parse()
                .ok()
                .or_else(seconds)
                .filter(|value: &f64| value.is_finite());
            let remedy = "write 2 * x for a product, 30s or 5min for a time, and a name that begins with a digit in `backticks`";
            let value = value.ok_or_else(|| {
                Mistake::new(text, format!("`{text}` is not a number")).help(remedy)
            })?;
            return SyntaxNode::new(text, NodeKind::Number(value));
        }
        if let Some(name) = self.take(delimited(char('`'), take_till(|c| c == '`'), char('`'))) {
            return SyntaxNode::new(name, NodeKind::Name);
        }
        let name = self.take(verify(word, |word: &str| {
            !["and", "or", "not"].contains(&word)
        }));
        let name = name.ok_or_else(|| self.expected("a number, a name or a bracket"))?;
        match self.take_symbol("(") {
            Some(open) => SyntaxNode::call(name, name, self.items(open, ")")?),
            None => SyntaxNode::new(name, NodeKind::Name),
        }
    }

    fn items(&mut self, open: &'a str, close: &str) -> Result<Vec<SyntaxNode<'a>>, Mistake<'a>> {
        let mut items = Vec::new();
        while !self.rest.starts_with(close) {
            items.push(self.nested(open, |reader| reader.operation(0))?);
            if self.take_symbol(",").is_none() {
                break;
            }
        }
        self.close(open, close).map(|()| items)
    }

    fn close(&mut self, open: &'a str, close: &str) -> Result<(), Mistake<'a>> {
        match self.take_symbol(close) {
            Some(_) => Ok(()),
            None if self.rest.is_empty() => Err(Mistake::new(open, "this bracket is never closed")),
            None => Err(self.expected(&format!("an operator or `{close}`"))),
        }
    }

    fn nested(
        &mut self,
        at: &'a str,
        read: impl FnOnce(&mut Self) -> ParseResult<'a>,
    ) -> ParseResult<'a> {
        const MOST_BRACKETS: usize = 40;
        if self.nesting == MOST_BRACKETS {
            return Err(too_deep(at));
        }
        self.nesting += 1;
        let node = read(self);
        self.nesting -= 1;
        node
    }
}

fn too_deep(at: &str) -> Mistake<'_> {
    Mistake::new(at, "this formula is too long or too deeply nested")
        .help("give a part of it a name of its own")
}

fn word(input: &str) -> IResult<&str, &str> {
    take_while1(|c: char| c.is_alphanumeric() || matches!(c, '_' | '.' | '\u{300}'..='\u{36f}'))
        .parse(input)
}

/// nom's `recognize` loses what `digit0` takes at the end of the input, so that is not used.
fn number(input: &str) -> IResult<&str, &str> {
    let digits = alt((
        recognize((digit1, opt((char('.'), opt(digit1))))),
        recognize((char('.'), digit1)),
    ));
    recognize((digits, opt((one_of("eE"), opt(one_of("+-")), digit1)))).parse(input)
}

impl<'a> SyntaxNode<'a> {
    fn new(text: &'a str, form: NodeKind<'a>) -> ParseResult<'a> {
        let mut node = Self {
            text,
            form,
            depth: 0,
        };
        node.depth = node
            .children()
            .iter()
            .map(|child| child.depth + 1)
            .max()
            .unwrap_or(0);
        if node.depth > DEEPEST {
            Err(too_deep(text))
        } else {
            Ok(node)
        }
    }

    fn call(text: &'a str, name: &'a str, arguments: Vec<Self>) -> ParseResult<'a> {
        Self::new(text, NodeKind::Call(name, arguments))
    }

    fn children(&self) -> &[Self] {
        match &self.form {
            NodeKind::Call(_, children) | NodeKind::List(children) => children,
            NodeKind::Number(_) | NodeKind::Name => &[],
        }
    }

    pub fn collect_names(&self, names: &mut Vec<&'a str>) {
        names.extend(matches!(self.form, NodeKind::Name).then_some(self.text));
        for child in self.children() {
            child.collect_names(names);
        }
    }

    pub fn is_logic(&self, is_logic: &dyn Fn(&str) -> bool) -> bool {
        match &self.form {
            NodeKind::Name => ["true", "false"].contains(&self.text) || is_logic(self.text),
            NodeKind::Call("if", arguments) => arguments
                .iter()
                .skip(1)
                .all(|branch| branch.is_logic(is_logic)),
            NodeKind::Call(name, _) => {
                COMPARISONS.contains(name) || ["and", "or", "not", "held"].contains(name)
            }
            NodeKind::Number(_) | NodeKind::List(_) => false,
        }
    }
}
