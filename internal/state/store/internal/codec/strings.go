package codec

// Internable marks a string type whose values are stored as their numbers if they are among the Strings.
type Internable interface{ Internable() }

// Strings is a numbered list of interned strings. It is never changed, and the zero value is empty.
type Strings struct {
	byNumber []string
	numbers  map[string]uint64
}

// NewStrings numbers each string by its index.
func NewStrings(list []string) *Strings {
	numbers := make(map[string]uint64, len(list))
	for number, text := range list {
		numbers[text] = uint64(number)
	}
	return &Strings{byNumber: list, numbers: numbers}
}
