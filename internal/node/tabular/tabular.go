// Package tabular prints rows for people and for spreadsheets. Whatever a cell holds stays text: it can neither
// control a terminal nor run as a formula.
package tabular

import (
	"encoding/csv"
	"fmt"
	"io"
	"strconv"
	"strings"
	"text/tabwriter"
	"unicode"
	"unicode/utf8"
)

// Write prints rows in aligned columns. A cell that could move the cursor is quoted.
func Write(w io.Writer, rows [][]string) error {
	var text strings.Builder
	columns := tabwriter.NewWriter(&text, 0, 0, 2, ' ', 0)
	for _, row := range rows {
		cells := make([]string, len(row))
		for i, cell := range row {
			cells[i] = Escape(cell)
		}
		_, _ = io.WriteString(columns, strings.Join(cells, "\t")+"\n")
	}
	_ = columns.Flush() // into memory

	_, err := io.WriteString(w, text.String())
	return err
}

// Escape quotes text that could move a terminal's cursor.
func Escape(text string) string {
	isUnprintable := func(r rune) bool { return !unicode.IsPrint(r) }
	if !utf8.ValidString(text) || strings.ContainsFunc(text, isUnprintable) {
		return strconv.Quote(text)
	}
	return text
}

// WriteCSV prints rows as CSV. A cell that a spreadsheet would take for a formula gets an apostrophe.
func WriteCSV(w io.Writer, rows [][]string) error {
	safe := make([][]string, len(rows))
	for i, row := range rows {
		for _, cell := range row {
			if isFormula(cell) {
				cell = "'" + cell
			}
			safe[i] = append(safe[i], cell)
		}
	}
	return csv.NewWriter(w).WriteAll(safe)
}

func isFormula(cell string) bool { return strings.IndexAny(cell, "=+-@\t\r") == 0 }

// Row formats values as cells.
func Row(values ...any) []string {
	row := make([]string, len(values))
	for i, value := range values {
		row[i] = fmt.Sprint(value)
	}
	return row
}
