//! Steers and observes the choice of executor on the current thread.

use std::cell::{Cell, RefCell};

use crate::executor::cpu::isa::Isa;

#[derive(Clone, Copy, Debug, PartialEq)]
pub(crate) enum Executor {
    Kernel,
    TensorOps,
}

thread_local! {
    static KERNEL_IS_BARRED: Cell<bool> = const { Cell::new(false) };
    static ISA: Cell<Option<Isa>> = const { Cell::new(None) };
    static RAN: RefCell<Vec<Executor>> = const { RefCell::new(Vec::new()) };
}

pub(crate) fn kernel_is_barred() -> bool {
    KERNEL_IS_BARRED.get()
}

pub(crate) fn forced_isa() -> Option<Isa> {
    ISA.get()
}

pub(crate) fn note(executor: Executor) {
    RAN.with_borrow_mut(|ran| ran.push(executor));
}

/// Returns the result of `work` and the executors that it ran.
pub(super) fn observe<T>(bar_kernel: bool, work: impl FnOnce() -> T) -> (T, Vec<Executor>) {
    KERNEL_IS_BARRED.set(bar_kernel);
    RAN.take();
    let result = work();
    KERNEL_IS_BARRED.set(false);
    (result, RAN.take())
}

pub(super) fn with_isa<T>(isa: Isa, work: impl FnOnce() -> T) -> T {
    ISA.set(Some(isa));
    let result = work();
    ISA.set(None);
    result
}
