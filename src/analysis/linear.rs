//! Linear least squares.

use nalgebra::{DMatrix, DVector};

/// The weights of `columns` whose sum is nearest to `targets`. `None` if the columns do not decide them.
pub fn least_squares(columns: &[Vec<f64>], targets: &[f64]) -> Option<Vec<f64>> {
    // Columns of very different size, such as 1 and (ln R)³, would look dependent unless they are scaled alike.
    let sizes: Vec<f64> = columns
        .iter()
        .map(|column| column.iter().map(|x| x * x).sum::<f64>().sqrt())
        .collect();
    if targets.len() < columns.len()
        || !sizes.iter().all(|size| size.is_normal())
        || !targets.iter().all(|target| target.is_finite())
    {
        return None;
    }
    let qr = DMatrix::from_fn(targets.len(), columns.len(), |row, column| {
        columns[column][row] / sizes[column]
    })
    .qr();
    let (r, mut rotated) = (qr.r(), DVector::from_column_slice(targets));
    qr.q_tr_mul(&mut rotated);
    let weights = r
        .solve_upper_triangular(&rotated.rows(0, columns.len()))
        .filter(|_| r.diagonal().iter().all(|pivot| pivot.abs() > 1e-10))?;
    Some(
        weights
            .iter()
            .zip(sizes)
            .map(|(weight, size)| weight / size)
            .collect(),
    )
}

pub fn root_mean_square(values: impl IntoIterator<Item = f64>) -> f64 {
    let (count, sum) = values.into_iter().fold((0.0, 0.0), |(count, sum), value| {
        (count + 1.0, sum + value * value)
    });
    f64::sqrt(sum / count)
}
