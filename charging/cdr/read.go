package cdr

import (
	"fmt"
	"io/fs"
	"net/netip"
	"os"
	"path/filepath"

	"github.com/tollgate-pgw/tollgate/charging/internal/pgwcdr"
)

// The extensions of file names.
const (
	berExtension  = ".cdr"
	jsonExtension = ".jsonl"
)

// Record is one PGW-CDR. Its fields are those of the JSON format.
type Record = pgwcdr.Record

// ReadFile returns the records of a file in either format.
func ReadFile(path string) ([]*Record, error) {
	file, err := os.ReadFile(path)
	if err != nil {
		return nil, err
	}
	records, err := pgwcdr.DecodeFile(file)
	if err != nil {
		return nil, fmt.Errorf("%s, record %d: %w", path, len(records)+1, err)
	}
	return records, nil
}

// ReadDir yields the records of every file under a directory, each once even if it is there in both formats.
func ReadDir(dir string, yield func(*Record)) error {
	type recordID struct {
		node       string
		gateway    netip.Addr
		sequence   uint32
		chargingID uint32
	}
	seen := map[recordID]bool{}

	return fs.WalkDir(os.DirFS(dir), ".", func(name string, entry fs.DirEntry, err error) error {
		if err != nil {
			return fmt.Errorf("%s: %w", dir, err)
		}
		if entry.IsDir() || !isCDRFile(name) {
			return nil
		}

		records, err := ReadFile(filepath.Join(dir, name))
		if err != nil {
			return err
		}
		for _, r := range records {
			id := recordID{node: r.Node, gateway: r.Gateway, sequence: r.Sequence, chargingID: r.ChargingID}
			if !seen[id] {
				seen[id] = true
				yield(r)
			}
		}
		return nil
	})
}

func isCDRFile(name string) bool {
	extension := filepath.Ext(name)
	return extension == berExtension || extension == jsonExtension
}
