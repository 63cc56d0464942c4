\name{rctable}
\alias{rctable}
\alias{ctables_commsim}
\title{Exact Random Tables with Given Margins}
\description{
  \code{rctable} draws independent tables with given row and column sums, like \code{\link[stats]{r2dtable}}.
  \code{ctables_commsim} makes them a null model for \pkg{vegan}, which needs no burn-in and no thinning.
  Both follow \code{\link{set.seed}}, and can be interrupted.
}
\usage{
rctable(n, r, c, law = "uniform", lower = 0, upper = Inf,
        zero_diagonal = FALSE, symmetric = FALSE, exact = TRUE,
        method = "auto", max_attempts = NULL, max_memory = NULL)

ctables_commsim(binary = TRUE, law = "uniform", lower = 0, upper = Inf,
                zero_diagonal = FALSE, symmetric = FALSE, exact = TRUE,
                method = "auto", max_attempts = NULL, max_memory = NULL)
}
\arguments{
  \item{n}{the number of tables.}
  \item{r, c}{the row and column sums. Their names label the tables. \code{c} may be left out if \code{symmetric}.}
  \item{binary}{whether the tables are of presences and absences. If not, they are of counts.}
  \item{law}{\code{"uniform"} makes all tables equally likely. \code{"hypergeometric"} is the law of \code{r2dtable}.}
  \item{lower, upper}{bounds on the cells: one number, or a matrix. \code{upper = 1} gives binary tables, and a
    cell whose upper bound is 0 is a structural zero.}
  \item{zero_diagonal}{whether the diagonal is zero.}
  \item{symmetric}{whether each table equals its transpose. A diagonal cell counts once in its row's sum.}
  \item{exact}{with \code{FALSE}, a method that is not exact may be taken where exact tables cost several times as
    much.}
  \item{method}{\code{"auto"}, or one of the methods that \file{ctables.h} lists.}
  \item{max_attempts}{the most attempts for one table. The default allows about a minute.}
  \item{max_memory}{the most bytes for the set-up. The default is 2 GiB.}
}
\value{
  \code{rctable} gives a list of \code{n} integer matrices, or of double ones if a cell could pass
  \code{.Machine$integer.max}. Its attributes \code{method} and \code{exact} say how they were drawn.

  \code{ctables_commsim} gives a \code{commsim} object, for the \code{method} of \code{vegan::oecosimu} and
  \code{vegan::nullmodel}.
}
\section{Errors}{
  An error has the class \code{ctables_error}, and one of \code{ctables_invalid}, \code{ctables_infeasible} (no table
  has these margins and bounds), \code{ctables_budget} (too costly), \code{ctables_no_memory} and
  \code{ctables_internal}.
}
\examples{
rctable(2, c(3, 2, 4), c(5, 4))
rctable(1, c(3, 2, 2, 2, 1), upper = 1, zero_diagonal = TRUE, symmetric = TRUE)

if (requireNamespace("vegan")) {
  data(sipoo, package = "vegan")
  vegan::oecosimu(sipoo, vegan::nestednodf, ctables_commsim())
}
}
