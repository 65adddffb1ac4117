/* The one extension. It makes each module inside it when dststore/primitives/linked.py asks. */

#define PY_SSIZE_T_CLEAN
#include <Python.h>

/* The build writes modules.h, with a line MODULE(name, initializer) for each. */
#define MODULE(name, initializer) PyObject *initializer(void);
#include "modules.h"
#undef MODULE

static const struct {
    const char *name;
    PyObject *(*define)(void);
} modules[] = {
#define MODULE(name, initializer) {name, initializer},
#include "modules.h"
};

#define COUNT ((Py_ssize_t)(sizeof modules / sizeof *modules))

static PyObject *names(PyObject *library, PyObject *unused) {
    PyObject *all = PyTuple_New(COUNT);
    for (Py_ssize_t number = 0; all && number < COUNT; number++) {
        PyObject *name = PyUnicode_FromString(modules[number].name);
        if (name)
            PyTuple_SET_ITEM(all, number, name);
        else
            Py_CLEAR(all);
    }
    return all;
}

static PyObject *create(PyObject *library, PyObject *arguments) {
    const char *name;
    PyObject *spec;
    if (!PyArg_ParseTuple(arguments, "sO", &name, &spec))
        return NULL;
    for (Py_ssize_t number = 0; number < COUNT; number++) {
        if (strcmp(name, modules[number].name) == 0) {
            PyModuleDef *definition = (PyModuleDef *)modules[number].define();
            return definition ? PyModule_FromDefAndSpec(definition, spec) : NULL;
        }
    }
    return PyErr_Format(PyExc_ImportError, "%s is not a compiled module", name);
}

static PyObject *execute(PyObject *library, PyObject *module) {
    PyModuleDef *definition = PyModule_GetDef(module);
    if (!definition)
        return PyErr_Format(PyExc_ImportError, "%R is not a compiled module", module);
    if (PyModule_ExecDef(module, definition) < 0)
        return NULL;
    Py_RETURN_NONE;
}

static PyMethodDef functions[] = {
    {"names", names, METH_NOARGS, "The names of the modules in the library."},
    {"create", create, METH_VARARGS, "An empty module, from its name and its spec."},
    {"execute", execute, METH_O, "Run the body of a module, unless it has run."},
    {NULL},
};

static PyModuleDef definition = {PyModuleDef_HEAD_INIT, "_core", NULL, 0, functions};

PyMODINIT_FUNC PyInit__core(void) {
    return PyModuleDef_Init(&definition);
}
