package dictionary

import (
	"encoding/xml"
	"errors"
	"fmt"
	"io"
	"maps"
	"regexp"
	"strings"

	"github.com/fiorix/go-diameter/v4/diam/datatype"
	"github.com/fiorix/go-diameter/v4/diam/dict"
)

// The limits on an operator's dictionary.
const (
	MaxFileOctets = 4 << 20
	maxNameOctets = 128
)

// File is an operator's dictionary.
type File struct{ applications []*dict.App }

// declaration may name an encoding that the text is no longer in.
var declaration = regexp.MustCompile(`^\s*<\?xml[^>]*\?>`)

// ParseFile reads a dictionary in go-diameter's format from UTF-8 text. An error begins with the name and the line.
//
// It fills go-diameter's types without its Parser, which copies the base protocol's AVPs for every application.
func ParseFile(name, text string) (*File, error) {
	text = declaration.ReplaceAllStringFunc(text, func(found string) string {
		return strings.Repeat("\n", strings.Count(found, "\n"))
	})

	var file dict.File
	decoder := xml.NewDecoder(strings.NewReader(text))
	if err := decoder.Decode(&file); err != nil {
		line, _ := decoder.InputPos()
		if errors.Is(err, io.EOF) {
			err = errors.New("it has no XML element")
		}
		return nil, fmt.Errorf("%s:%d: not a go-diameter dictionary (%w): write <diameter><application><avp>",
			name, line, err)
	}

	definesSomething := false
	for _, application := range file.App {
		if culprit, err := checkApplication(application); err != nil {
			before, _, _ := strings.Cut(text, culprit)
			return nil, fmt.Errorf("%s:%d: %w", name, 1+strings.Count(before, "\n"), err)
		}
		definesSomething = definesSomething || len(application.AVP) > 0 || len(application.Command) > 0
	}
	if !definesSomething {
		return nil, fmt.Errorf("%s:1: it defines nothing: put each <avp> inside an <application>", name)
	}
	return &File{applications: file.App}, nil
}

// checkApplication gives each AVP its type. With an error it returns text that shows where the fault is.
func checkApplication(application *dict.App) (culprit string, err error) {
	names := []string{application.Name}
	for _, command := range application.Command {
		names = append(names, command.Name)
	}

	for _, definition := range application.AVP {
		if definition.Name == "" || definition.Code == 0 {
			return `"` + definition.Name + `"`, fmt.Errorf(
				"the AVP %q with code %d lacks a name or a code: give it both", definition.Name, definition.Code)
		}
		kind, known := datatype.Available[definition.Data.TypeName]
		if !known {
			return `name="` + definition.Name + `"`, fmt.Errorf("the AVP %q has the unknown type %q: %s",
				definition.Name, definition.Data.TypeName, choices(maps.Keys(datatype.Available)))
		}
		definition.Data.Type = kind

		names = append(names, definition.Name)
		for _, item := range definition.Data.Enum {
			names = append(names, item.Name)
		}
	}

	for _, name := range names {
		if len(name) > maxNameOctets || !isPrintable(name) {
			return name, fmt.Errorf("the name %.40q cannot be shown: write at most %d printable characters",
				name, maxNameOctets)
		}
	}
	return "", nil
}

// With returns a dictionary that has the definitions of some files as its last layers.
func (d *Dictionary) With(files ...*File) *Dictionary {
	extended := &Dictionary{
		applications: maps.Clone(d.applications),
		commands:     maps.Clone(d.commands),
		avps:         maps.Clone(d.avps),
		names:        maps.Clone(d.names),
	}
	for _, file := range files {
		for _, application := range file.applications {
			extended.add(application)
		}
	}

	// A vendor's AVPs have to be put in some application, whose name there is only a label.
	maps.Copy(extended.applications, d.applications)
	return extended
}
