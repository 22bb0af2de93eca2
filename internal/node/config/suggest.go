package config

import (
	"cmp"
	"slices"
	"strings"
)

// suggest returns the advice for an unknown key: the known one that it is nearly, or else all of them.
func suggest(key string, known []string) string {
	if nearest, isNear := nearestName(key, known); isNear {
		return "did you mean " + nearest + "?"
	}
	return "the keys here are " + strings.Join(known, ", ")
}

// suggestAVP returns the advice for an unknown AVP.
func suggestAVP(name string, known []string) string {
	const define = "name a file that defines it in diameter.dictionaries"
	if nearest, isNear := nearestName(name, known); isNear {
		return "did you mean " + nearest + "? If not, " + define
	}
	return define
}

// nearestName returns the known name that is most like another, and whether that could be a misspelling of it.
func nearestName(name string, known []string) (nearest string, isNear bool) {
	const maxCompared = 64
	name = normalizeKey(name[:min(len(name), maxCompared)])

	nearest = slices.MinFunc(known, func(a, b string) int {
		return cmp.Compare(editDistance(name, normalizeKey(a)), editDistance(name, normalizeKey(b)))
	})
	return nearest, isMisspelling(name, normalizeKey(nearest))
}

// normalizeKey spells a name as keys are spelt: Rating-Group becomes rating_group.
func normalizeKey(name string) string {
	return strings.NewReplacer("-", "_", " ", "_").Replace(strings.ToLower(name))
}

// isMisspelling allows one mistake, and another for every four letters.
func isMisspelling(name, known string) bool { return editDistance(name, known) <= 1+len(known)/4 }

// editDistance is Levenshtein's: it counts the letters that have to be added, removed or changed.
func editDistance(a, b string) int {
	row := make([]int, len(b)+1)
	for j := range row {
		row[j] = j
	}

	for i := range len(a) {
		diagonal := row[0]
		row[0]++
		for j := range len(b) {
			substitution := diagonal
			if a[i] != b[j] {
				substitution++
			}
			diagonal = row[j+1]
			row[j+1] = min(substitution, row[j]+1, row[j+1]+1)
		}
	}
	return row[len(b)]
}
