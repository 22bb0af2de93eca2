package config

import (
	"cmp"
	"encoding/csv"
	"errors"
	"fmt"
	"io"
	"os"
	"path/filepath"
	"reflect"
	"slices"
	"strings"
	"unicode"

	"github.com/tollgate-pgw/tollgate/internal/protocol/mobile"
)

// A list whose field has a csv tag may be given as the name of a CSV file. The tag is the
// column that every such file has; for a list of sections, the other columns are their keys.

// mistaken returns the key that a column was probably meant to be. Other columns are there for people's sake.
func mistaken(column string, keys []string) (key string, was bool) {
	i := slices.IndexFunc(keys, func(key string) bool {
		return len(column) > 2 && (strings.Contains(key, column) || strings.HasPrefix(column, key) || isNear(column, key))
	})
	return keys[max(i, 0)], i >= 0
}

// sheet is a CSV file from its heading on.
type sheet struct {
	path    string
	reader  *csv.Reader
	columns []string
}

func tidy(cell string) string {
	cell = strings.TrimFunc(cell, func(r rune) bool { return unicode.IsSpace(r) || r == '\u200b' || r == '\ufeff' })
	if strings.HasPrefix(cell, `="`) && strings.HasSuffix(cell, `"`) && len(cell) > 2 { // the ways of keeping digits as text
		cell = cell[2 : len(cell)-1]
	}
	return strings.TrimPrefix(cell, "'")
}

// openSheet finds the separator and the heading: the first row that names the column.
func openSheet(path, column string) (*sheet, error) {
	raw, err := os.ReadFile(path)
	if err != nil {
		return nil, err
	}
	text := normalText(raw)
	for _, separator := range ",;\t|" {
		s := &sheet{path: path, reader: csv.NewReader(strings.NewReader(text))}
		s.reader.Comma, s.reader.FieldsPerRecord, s.reader.LazyQuotes = separator, -1, true
		s.reader.TrimLeadingSpace = separator != '\t'
		for range 20 { // a title may stand above it
			row, _ := s.reader.Read()
			for i, cell := range row {
				row[i] = strings.NewReplacer(" ", "_", "-", "_").Replace(strings.ToLower(tidy(cell)))
			}
			if s.columns = row; slices.Contains(row, column) {
				return s, nil
			}
		}
	}
	return nil, fmt.Errorf("%s has no heading: save it as CSV, with a row that names the column %s", path, column)
}

func (d *decoder) decodeSheet(name string, list reflect.Value, tag reflect.StructTag, path string) error {
	if !filepath.IsAbs(name) {
		name = filepath.Join(filepath.Dir(d.file), name)
	}
	s, err := openSheet(name, tag.Get("csv"))
	if err != nil {
		return d.errorf(path, "%v", err)
	}
	list.Set(reflect.MakeSlice(list.Type(), 0, 0))
	for {
		row, err := s.reader.Read()
		if errors.Is(err, io.EOF) {
			break
		} else if err != nil {
			return fmt.Errorf("%s: %w", name, err)
		}
		for i := range row {
			row[i] = tidy(row[i])
		}
		// A comment has a space after its sign, unlike the #N/A of a formula that has failed.
		if strings.HasPrefix(row[0]+" ", "# ") || !slices.ContainsFunc(row, func(cell string) bool { return cell != "" }) {
			continue
		}
		line, _ := s.reader.FieldPos(0)
		d.rows[item(path, list.Len())] = fmt.Sprintf("%s:%d", name, line)
		list.Set(reflect.Append(list, reflect.Zero(list.Type().Elem())))
		if err := s.fill(list.Index(list.Len()-1), tag.Get("csv"), row); err != nil {
			return fmt.Errorf("%s:%d: %w", name, line, err)
		}
	}
	if list.Len() == 0 && isScalar(reflect.New(list.Type().Elem()).Elem()) { // as a condition, an empty list would mean everybody
		return d.errorf(path, "%s lists nobody: add a row, or remove what it is for", name)
	}
	return nil
}

func (s *sheet) fill(target reflect.Value, main string, row []string) error {
	row = append(row, make([]string, max(0, len(s.columns)-len(row)))...)
	if slices.ContainsFunc(row[len(s.columns):], func(cell string) bool { return cell != "" }) {
		return errors.New("the row has more cells than the heading: put quotes around a cell that holds the separator")
	}
	if isScalar(target) {
		return setCell(target, "", main, row[slices.Index(s.columns, main)])
	}
	setDefaults(target)
	keys := keysOf(target.Type())
	for i, column := range s.columns {
		if key, was := mistaken(column, keys); was && !slices.Contains(keys, column) && !slices.Contains(s.columns, key) {
			return fmt.Errorf("unknown column %q: did you mean %s?", column, key)
		} else if slices.Contains(keys, column) && slices.Index(s.columns, column) != i {
			return fmt.Errorf("there are two columns %s: remove one", column)
		}
	}
	for field, key := range keys {
		tag := target.Type().Field(field).Tag
		if i := slices.Index(s.columns, key); i >= 0 && row[i] != "" {
			if err := setCell(target.Field(field), tag, key, row[i]); err != nil {
				return err
			}
		} else if isRequired(tag) {
			return fmt.Errorf("%s is missing: add it", key)
		}
	}
	return nil
}

// setCell takes the items of a list apart at spaces, commas and semicolons.
func setCell(value reflect.Value, tag reflect.StructTag, column, cell string) (err error) {
	switch {
	// No country's code begins with 1, and the test networks' does once its zeros are gone.
	case column == "imsi" && strings.HasPrefix(cell, "1") && mobile.Digits(cell, 1, 14), column == "plmn" && mobile.Digits(cell, 1, 4):
		err = fmt.Errorf("%s has lost its leading zeros to a spreadsheet: format the column as text, and enter it again", cell)
	case value.Kind() == reflect.Slice:
		for text := range strings.FieldsFuncSeq(cell, func(r rune) bool { return unicode.IsSpace(r) || r == ',' || r == ';' }) {
			value.Set(reflect.Append(value, reflect.Zero(value.Type().Elem())))
			err = cmp.Or(err, setCell(value.Index(value.Len()-1), tag, "", text))
		}
	case !isScalar(value):
		err = errors.New("it does not fit in a cell: write this list in the configuration file instead")
	case value.CanUint():
		err = setScalar(value, tag, strings.TrimSuffix(cell, ".0")) // as a column with gaps is often exported
	default:
		err = setScalar(value, tag, cell)
	}
	if err != nil && column != "" {
		return fmt.Errorf("%s: %w", column, err)
	}
	return err
}
