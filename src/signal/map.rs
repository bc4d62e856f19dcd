//! Straight and piecewise straight maps from one quantity to another.

use crate::source::{self, FromValue, Section, Value};

/// The straight line through two points.
#[derive(Debug, Clone, Copy, PartialEq)]
pub struct LinearMap {
    pub from: [f64; 2],
    pub to: [f64; 2],
}

impl LinearMap {
    pub fn apply(&self, x: f64) -> f64 {
        self.to[0] + (x - self.from[0]) * self.slope()
    }

    pub fn inverse(&self) -> Self {
        Self {
            from: self.to,
            to: self.from,
        }
    }

    pub fn slope(&self) -> f64 {
        (self.to[1] - self.to[0]) / (self.from[1] - self.from[0])
    }

    /// The ends of `from`, the lower one first.
    pub fn domain(&self) -> [f64; 2] {
        [
            self.from[0].min(self.from[1]),
            self.from[0].max(self.from[1]),
        ]
    }
}

/// Written as `{ from = [a, b], to = [c, d] }`.
impl FromValue<'_> for LinearMap {
    fn from_value(value: &Value) -> source::Result<Self> {
        Self::read(value.to()?)
    }
}

impl LinearMap {
    pub fn read(table: &Section) -> source::Result<Self> {
        let ends = |key| match table.need::<[f64; 2]>(key)? {
            [first, second] if (first - second).abs() < 1e-100 => Err(table
                .error_at(key, "the two ends are the same")
                .help("a line needs two different points")),
            ends => Ok(ends),
        };
        Ok(Self {
            from: ends("from")?,
            to: ends("to")?,
        })
    }
}

/// Two or more points in rising order of x, joined by straight lines.
#[derive(Debug, Clone, PartialEq)]
pub struct Polyline(Vec<[f64; 2]>);

impl Polyline {
    /// The error is the index of the first point that is missing or does not rise.
    pub fn new(points: Vec<[f64; 2]>) -> Result<Self, usize> {
        match points.windows(2).position(|pair| pair[0][0] >= pair[1][0]) {
            Some(before) => Err(before + 1),
            None if points.len() < 2 => Err(points.len()),
            None => Ok(Self(points)),
        }
    }

    pub fn domain(&self) -> [f64; 2] {
        [self.0[0][0], self.0[self.0.len() - 1][0]]
    }

    /// Continues the first and the last segment beyond the ends.
    pub fn extended(&self, x: f64) -> f64 {
        let after = self
            .0
            .partition_point(|point| point[0] < x)
            .clamp(1, self.0.len() - 1);
        let ([x0, y0], [x1, y1]) = (self.0[after - 1], self.0[after]);
        LinearMap {
            from: [x0, x1],
            to: [y0, y1],
        }
        .apply(x)
    }

    /// Holds the first and the last value beyond the ends.
    pub fn held(&self, x: f64) -> f64 {
        let [low, high] = self.domain();
        self.extended(x.clamp(low, high))
    }
}

/// Written as `[[x, y], [x, y], …]`.
impl FromValue<'_> for Polyline {
    fn from_value(value: &Value) -> source::Result<Self> {
        Self::new(value.to()?).map_err(|at| {
            let point = value.items().get(at).unwrap_or(value);
            point
                .error("a table needs two or more points in rising order")
                .help("write it as [[0, 0], [50, 20], [100, 100]]")
        })
    }
}
