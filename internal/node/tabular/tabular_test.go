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

	if plain.String() != `"a\x1b[2J"  =1+1  x,y`+"\n" {
		t.Errorf("the table is %q", plain.String())
	}
	if commas.String() != "a\x1b[2J,'=1+1,\"x,y\"\n" {
		t.Errorf("the CSV is %q", commas.String())
	}
}

func TestColumnsLineUp(t *testing.T) {
	var text strings.Builder
	if err := Write(&text, [][]string{{"APN", "UP"}, Row("internet", 1500)}); err != nil {
		t.Fatal(err)
	}
	if want := "APN       UP\ninternet  1500\n"; text.String() != want {
		t.Errorf("got %q, want %q", text.String(), want)
	}
}
