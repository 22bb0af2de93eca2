package config

import (
	"cmp"
	"slices"
	"strings"
)

// suggest ends a complaint about a name: with the known one that it is nearly, or else with them all.
func suggest(name string, known []string) string {
	plain := strings.NewReplacer("-", "_", " ", "_").Replace(strings.ToLower(name[:min(len(name), 64)]))
	nearest := slices.MinFunc(known, func(a, b string) int { return cmp.Compare(distance(plain, a), distance(plain, b)) })
	if isNear(plain, nearest) {
		return "did you mean " + nearest + "?"
	}
	return "the keys here are " + strings.Join(known, ", ")
}

func isNear(name, known string) bool { return distance(name, known) <= 1+len(known)/4 }

// distance counts the letters that have to be added, removed or changed.
func distance(a, b string) int {
	row := make([]int, len(b)+1)
	for j := range row {
		row[j] = j
	}
	for i := range len(a) {
		diagonal := row[0]
		row[0]++
		for j := range len(b) {
			if a[i] != b[j] {
				diagonal++
			}
			diagonal, row[j+1] = row[j+1], min(diagonal, row[j]+1, row[j+1]+1)
		}
	}
	return row[len(b)]
}
