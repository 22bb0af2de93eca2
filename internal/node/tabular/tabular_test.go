package tabular

import (
	"errors"
	"strings"
	"testing"
)

func TestCellsStayText(t *testing.T) {
	rows := [][]string{{"a\x1b[2J", "=1+1", "x,y"}}
	var plain, commas strings.Builder
	if err := errors.Join(Write(&plain, rows), WriteCSV(&commas, rows)); err != nil {
		t.Fatal(err)
	}
	if plain.String() != `"a\x1b[2J"  =1+1  x,y`+"\n" || commas.String() != "a\x1b[2J,'=1+1,\"x,y\"\n" {
		t.Errorf("printed %q and %q", plain.String(), commas.String())
	}
}
