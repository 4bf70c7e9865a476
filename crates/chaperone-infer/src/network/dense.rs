//! A fully connected layer, laid out for short texts on one thread.
//!
//! candle's `Linear` copies all its weights on each use, which is most of the time that a sentence
//! takes. And its sums and activations run on a pool as large as the machine, whatever `threads` says.

use candle_core::{Device, Result, Tensor};
use candle_nn::VarBuilder;

pub(super) struct Dense {
    /// A row for each output.
    weight: Tensor,
    bias: Vec<f32>,
}

impl Dense {
    pub fn load(inputs: usize, outputs: usize, weights: VarBuilder<'_>) -> Result<Self> {
        let weight = weights.get((outputs, inputs), "weight")?;
        Ok(Self { weight, bias: weights.get(outputs, "bias")?.to_vec1()? })
    }

    pub fn apply(&self, states: &Tensor, activation: impl Fn(f32) -> f32) -> Result<Tensor> {
        let mut sums = vec![0.0; states.dim(0)? * self.bias.len()];
        self.add_to(&mut sums, states)?;
        sums.iter_mut().for_each(|sum| *sum = activation(*sum));
        Tensor::from_vec(sums, (states.dim(0)?, self.bias.len()), &Device::Cpu)
    }

    /// Its output with `residual` added.
    pub fn apply_onto(&self, states: &Tensor, residual: &Tensor) -> Result<Tensor> {
        let mut sums = numbers(residual)?;
        self.add_to(&mut sums, states)?;
        Tensor::from_vec(sums, residual.shape(), &Device::Cpu)
    }

    fn add_to(&self, rows: &mut [f32], states: &Tensor) -> Result<()> {
        // This way round the states are copied for the kernel, and the weights are read in place.
        let columns = numbers(&self.weight.matmul(&states.t()?)?)?;
        let columns = columns.chunks_exact(states.dim(0)?.max(1)).zip(&self.bias);
        for (output, (column, bias)) in columns.enumerate() {
            let sums = rows.iter_mut().skip(output).step_by(self.bias.len());
            sums.zip(column).for_each(|(sum, product)| *sum += product + bias);
        }
        Ok(())
    }
}

pub(super) fn sum(one: &Tensor, other: &Tensor) -> Result<Tensor> {
    let sums = numbers(one)?.into_iter().zip(numbers(other)?).map(|(a, b)| a + b);
    Tensor::from_vec(sums.collect(), one.shape(), &Device::Cpu)
}

fn numbers(tensor: &Tensor) -> Result<Vec<f32>> {
    tensor.flatten_all()?.to_vec1()
}

/// With erf by Abramowitz and Stegun's 7.1.28, which has no branch and so runs on vectors.
pub(super) fn gelu(x: f32) -> f32 {
    const TERMS: [f32; 7] =
        [4.306_38e-5, 2.765_672e-4, 1.520_143e-4, 9.270_527e-3, 4.228_201e-2, 7.052_308e-2, 1.0];
    let z = x.abs() * std::f32::consts::FRAC_1_SQRT_2;
    let erf = 1.0 - TERMS.iter().fold(0.0_f32, |sum, term| sum * z + term).powi(16).recip();
    0.5 * (x + x.abs() * erf)
}
