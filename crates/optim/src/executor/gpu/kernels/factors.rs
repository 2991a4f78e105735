//! The statistics of a gradient's rows and columns, and the factors that they give.
//!
//! A line is a row or a column. It is added up in about √length interleaved parts, which keeps both the
//! rounding error and the work of one thread small.

use std::sync::Arc;

use burn::tensor::DType;
use burn_cubecl::tensor::CubeTensor;

use super::empty;
use super::evaluate::evaluate;
use crate::executor::codes::Word;
use crate::executor::factoring::TracedFactoring;
use crate::executor::gpu::program::{Nodes, stripped};
use crate::executor::gpu::shader::{Arguments, Block, Kernel, Launch, THREADS, Value};
use crate::executor::trace::Equation;

/// The equation of the gradient and those of a [`TracedFactoring`], without their constants.
#[derive(Debug, PartialEq, Eq, Hash)]
pub(crate) struct Equations([(Nodes, usize); 4]);

const GRADIENT: usize = 0;
const AVERAGED: usize = 1;
const OF_ROW: usize = 2;
const OF_COLUMN: usize = 3;

impl Equations {
    pub fn new(gradient: &Equation, factoring: &TracedFactoring) -> (Arc<Self>, Vec<f32>) {
        let mut constants = Vec::new();
        let all = [
            gradient,
            &factoring.averaged,
            &factoring.of_row,
            &factoring.of_column,
        ];
        let all = all.map(|equation| (stripped(&equation.nodes, &mut constants), equation.result));
        (Arc::new(Self(all)), constants)
    }
}

#[derive(Clone, Copy, Debug, PartialEq, Eq, Hash)]
enum Stage {
    /// A thread adds up the squares of one part of a line.
    Parts,
    /// A thread adds up the parts of a line, and updates its average.
    Averages,
    /// A team of threads takes the mean of a matrix's rows, and writes its factors.
    Factors,
}

#[derive(Clone, Debug, PartialEq, Eq, Hash)]
struct Statistics(Stage, Arc<Equations>);

impl Kernel for Statistics {
    const NAME: &str = "descent_factors";

    fn write(&self, block: Block<'_>, arguments: &Arguments<'_>) {
        let sizes = arguments.wholes[..]
            .try_into()
            .expect("the launch has them all");
        let writer = Writer {
            equations: &self.1,
            arguments,
            sizes,
        };
        let thread = block.group() * THREADS + block.thread();
        match self.0 {
            Stage::Parts => writer.parts(block, thread),
            Stage::Averages => writer.averages(block, thread),
            Stage::Factors => writer.factors(block, thread),
        }
    }
}

struct Writer<'a> {
    equations: &'a Equations,
    arguments: &'a Arguments<'a>,
    /// Matrices, rows and columns, the parts of a row and of a column, and the threads of a team.
    sizes: [Value<'a>; 6],
}

impl<'a> Writer<'a> {
    fn apply<'b>(&self, equation: usize, inputs: &[Value<'b>]) -> Value<'b>
    where
        'a: 'b,
    {
        let (nodes, result) = &self.equations.0[equation];
        let input = |node: usize| Some(inputs[node]);
        evaluate(inputs[0].block, nodes, &self.arguments.reals, input, [])[*result]
    }

    /// The parts of all rows come first, as [matrices, rows, parts], then [matrices, parts, columns].
    fn parts(&self, block: Block<'a>, thread: Value<'a>) {
        let [matrices, rows, columns, of_row, of_column, _] = self.sizes;
        let (grad, parts) = (&self.arguments.buffers[0], &self.arguments.buffers[1]);
        let row_parts = matrices * rows * of_row;
        let (is_row, later) = (thread.is_before(row_parts), thread - row_parts);

        let row = thread / of_row * columns;
        let along = [row + thread % of_row, row + columns, of_row];
        let matrix = later / (of_column * columns) * rows * columns;
        let down = [
            matrix + later % (of_column * columns),
            matrix + rows * columns,
            of_column * columns,
        ];
        let range = std::array::from_fn(|bound| is_row.choose(along[bound], down[bound]));
        block.when(
            thread.is_before(row_parts + matrices * of_column * columns),
            |block| {
                let sum = block.variable(true, 1);
                block.repeat(range, |block, index| {
                    let g = self.apply(GRADIENT, &[grad.load(block, index)]);
                    sum.add(block, g.real_mul(g));
                });
                parts.store(block, thread, sum.get(block));
            },
        );
    }

    fn averages(&self, block: Block<'a>, thread: Value<'a>) {
        let [matrices, rows, columns, of_row, of_column, _] = self.sizes;
        let (buffers, later) = (&self.arguments.buffers, thread - matrices * rows);
        let along = [thread * of_row, (thread + 1) * of_row, block.whole(1)];
        let matrix = (matrices * rows * of_row) + later / columns * of_column * columns;
        let down = [
            matrix + later % columns,
            matrix + of_column * columns,
            columns,
        ];
        let lengths = self
            .arguments
            .reals
            .last_chunk::<2>()
            .expect("the launch has them");
        for (side, (line, lines, range)) in [(thread, rows, along), (later, columns, down)]
            .into_iter()
            .enumerate()
        {
            // For a row, `later` has wrapped around.
            block.when(line.is_before(matrices * lines), |block| {
                let (sum, kept) = (block.variable(true, 1), &buffers[1 + side]);
                block.repeat(range, |block, part| {
                    sum.add(block, buffers[0].load(block, part))
                });
                let mean = sum.get(block).real_div(lengths[1 - side]);
                kept.store(
                    block,
                    line,
                    self.apply(AVERAGED, &[kept.load(block, line), mean]),
                );
            });
        }
    }

    fn factors(&self, block: Block<'a>, thread: Value<'a>) {
        let [matrices, rows, columns, _, _, team] = self.sizes;
        let (buffers, matrix, member) = (&self.arguments.buffers, thread / team, thread % team);
        let [own_rows, own_columns] = [rows, columns].map(|lines| {
            let end = (matrix + 1).unsigned_min(matrices) * lines;
            [matrix * lines + member, end, team]
        });
        let (sum, shared) = (block.variable(true, 1), block.shared(true, THREADS));
        block.repeat(own_rows, |block, row| {
            sum.add(block, buffers[0].load(block, row))
        });
        shared.store(block, block.thread(), sum.get(block));
        block.barrier();

        let (total, first) = (block.variable(true, 1), block.thread() - member);
        block.repeat([first, first + team, thread.splat(1)], |block, member| {
            total.add(block, shared.load(block, member))
        });
        let lengths = self
            .arguments
            .reals
            .last_chunk::<2>()
            .expect("the launch has them");
        let mean = total.get(block).real_div(lengths[0]);
        block.repeat(own_rows, |block, row| {
            buffers[2].store(
                block,
                row,
                self.apply(OF_ROW, &[buffers[0].load(block, row), mean]),
            );
        });
        block.repeat(own_columns, |block, column| {
            buffers[3].store(
                block,
                column,
                self.apply(OF_COLUMN, &[buffers[1].load(block, column)]),
            );
        });
    }
}

/// Updates the averages of the rows and of the columns in place, and returns the factors of both.
pub(crate) fn factors(
    equations: &Arc<Equations>,
    constants: &[f32],
    grad: &CubeTensor,
    [of_rows, of_columns]: [&CubeTensor; 2],
    [matrices, rows, columns]: [usize; 3],
) -> [CubeTensor; 2] {
    let [of_row, of_column] = [columns, rows].map(usize::isqrt);
    let team = rows
        .max(columns)
        .div_ceil(8)
        .next_power_of_two()
        .min(THREADS);
    let run = |stage, buffers: &[(&CubeTensor, bool)], threads: usize| {
        let mut launch = Launch::new();
        buffers
            .iter()
            .for_each(|(tensor, is_written)| launch.buffer(tensor, 1, *is_written));
        launch.wholes([matrices, rows, columns, of_row, of_column, team]);
        launch.reals(constants);
        launch.reals(&[rows as f32, columns as f32]);
        launch.run(
            Statistics(stage, equations.clone()),
            &grad.client,
            threads.div_ceil(THREADS),
        );
    };
    let count = matrices * (rows * of_row + of_column * columns);
    let parts = empty(grad, [count], DType::F32);
    run(Stage::Parts, &[(grad, false), (&parts, true)], count);
    run(
        Stage::Averages,
        &[(&parts, false), (of_rows, true), (of_columns, true)],
        matrices * (rows + columns),
    );
    let factors =
        [[matrices, rows, 1], [matrices, 1, columns]].map(|shape| empty(grad, shape, DType::F32));
    let buffers = [
        (of_rows, false),
        (of_columns, false),
        (&factors[0], true),
        (&factors[1], true),
    ];
    run(Stage::Factors, &buffers, matrices * team);
    factors
}
