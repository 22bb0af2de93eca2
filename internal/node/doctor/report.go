package doctor

import (
	"errors"
	"slices"
	"strings"

	"github.com/tollgate-pgw/tollgate/internal/node/tabular"
)

// Verdict is how a check came out.
type Verdict string

// The verdicts. Only a failure keeps Tollgate from working.
const (
	Good    Verdict = "ok"
	Warning Verdict = "warning"
	Failure Verdict = "failure"
)

// Check is one finding.
type Check struct {
	Topic   string  `json:"check"`
	Verdict Verdict `json:"verdict"`
	Finding string  `json:"finding"`
	Cure    string  `json:"cure,omitempty"`
	Answer  string  `json:"answer,omitempty"` // a server's, with a line for each AVP
}

// Report is all the findings.
type Report []Check

// Rows returns a row for each check, and below it those for its answer and its cure.
func (r Report) Rows() [][]string {
	rows := [][]string{{"CHECK", "VERDICT", "FINDING"}}
	for _, c := range r {
		rows = append(rows, tabular.Row(c.Topic, c.Verdict, c.Finding))
		for line := range strings.Lines(c.Answer) {
			rows = append(rows, tabular.Row("", "", "  "+strings.TrimSuffix(line, "\n")))
		}
		if c.Cure != "" {
			rows = append(rows, tabular.Row("", "", "cure: "+c.Cure))
		}
	}
	return rows
}

// Err says whether any check has failed.
func (r Report) Err() error {
	if slices.ContainsFunc(r, func(c Check) bool { return c.Verdict == Failure }) {
		return errors.New("some checks have failed")
	}
	return nil
}

func (r *Report) pass(topic, finding string) {
	*r = append(*r, Check{Topic: topic, Verdict: Good, Finding: finding})
}

func (r *Report) warn(topic, finding, cure string) {
	*r = append(*r, Check{Topic: topic, Verdict: Warning, Finding: finding, Cure: cure})
}

func (r *Report) fail(topic, finding, cure string) {
	*r = append(*r, Check{Topic: topic, Verdict: Failure, Finding: finding, Cure: cure})
}

// passUnless fails a check with an error whose text is a finding, a colon and its cure. Without one it passes it.
func (r *Report) passUnless(err error, topic, goodFinding string) {
	if err == nil {
		r.pass(topic, goodFinding)
		return
	}
	finding, cure, _ := strings.Cut(err.Error(), ": ")
	r.fail(topic, finding, cure)
}
