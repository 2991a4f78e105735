/// Gives a [`Real`](super::Real) the operators that follow from adding and multiplying a constant.
macro_rules! derived_operators {
    ([$($generics:tt)*] $type:ty) => {
        impl<$($generics)*> std::ops::Sub<f64> for $type {
            type Output = Self;

            #[inline(always)]
            fn sub(self, constant: f64) -> Self {
                std::ops::Add::add(self, -constant)
            }
        }

        impl<$($generics)*> std::ops::Div<f64> for $type {
            type Output = Self;

            #[inline(always)]
            fn div(self, constant: f64) -> Self {
                self / $crate::rule::Real::constant(self, constant)
            }
        }

        impl<$($generics)*> std::ops::Neg for $type {
            type Output = Self;

            #[inline(always)]
            fn neg(self) -> Self {
                self * -1.0
            }
        }
    };
}

pub(crate) use derived_operators;
